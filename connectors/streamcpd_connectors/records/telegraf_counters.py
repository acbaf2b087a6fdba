"""Which fields of Telegraf's common inputs are counters. Its JSON and line protocol do not say.

From the inputs' own documentation. A field that is in neither table is judged like any other, since
users have measurements of their own under such names.
"""

import re

_PROTOCOL_GAUGES = (
    "ip_(forwarding|defaultttl|reasmtimeout)|tcp_(rtoalgorithm|rtomin|rtomax|maxconn|currestab)"
)
_COUNTERS = {
    "cpu": "time_.*",
    "diskio": "(merged_)?(reads|writes)|(read|write)_(bytes|time)|(weighted_)?io_time",
    "docker_container_blkio": "io_service(_bytes|d)_recursive_.*",
    "docker_container_cpu": "throttling_.*|usage_(in_kernelmode|in_usermode|system|total)",
    "docker_container_mem": "(total_)?pg(fault|majfault|pgin|pgout)|fail_count|failcnt",
    "docker_container_net": "(rx|tx)_(bytes|packets|errors|dropped)",
    "kernel": "context_switches|interrupts|processes_forked|disk_pages_(in|out)|ksm_full_scans",
    "net": "(bytes|packets)_(sent|recv)|(err|drop)_(in|out)"
    f"|(?!{_PROTOCOL_GAUGES})(ip|icmp|icmpmsg|tcp|udp|udplite)_.*",
    "nginx": "accepts|handled|requests",
    "postgresql": "xact_.*|blks?_.*|tup_.*|temp_(files|bytes)|conflicts|deadlocks|sessions(_.*)?"
    "|(session|active|idle_in_transaction)_time|buffers_.*|checkpoints?_.*|maxwritten_clean",
    "pressure": "total",
    "procstat": "cpu_time(_.*)?|(child_)?(major|minor)_faults|(in)?voluntary_context_switches"
    "|(disk_)?(read|write)_(bytes|count)",
    "redis": "uptime|lru_clock|total_(connections_received|commands_processed|net_.*_bytes)"
    "|rejected_connections|sync_(full|partial_ok|partial_err)|(expired|evicted)_keys"
    "|keyspace_(hits|misses)|used_cpu_.*|master_repl_offset",
    "redis_cmdstat": "calls|usec",
    "swap": "in|out",
    "system": "uptime",
}
# Those that would be taken for counters: by their names, or by `--counters net,diskio`.
_GAUGES = {
    "cpu": "usage_.*",
    "disk": "inodes_total",
    "diskio": "iops_in_progress|io_(util|await|svctm)",
    "docker": "memory_total",
    "docker_container_cpu": "usage_percent",
    "kernel": "boot_time|entropy_avail|ksm_(?!full_scans).*",
    "mem": ".*_total",
    "net": f"speed|{_PROTOCOL_GAUGES}",
    "nginx": "active|reading|waiting|writing",
    "postgresql": "numbackends|datid",
    "pressure": "avg.*",
    "procstat_lookup": "pid_count",
    "swap": "free|total|used|used_percent",
    "system": "load.*|n_.*",
}


def is_known(measurement: str) -> bool:
    return measurement in _COUNTERS or measurement in _GAUGES


def is_counter(measurement: str, field: str) -> bool:
    return measurement in _COUNTERS and bool(re.fullmatch(_COUNTERS[measurement], field))


def is_gauge(measurement: str, field: str) -> bool:
    return measurement in _GAUGES and bool(re.fullmatch(_GAUGES[measurement], field))
