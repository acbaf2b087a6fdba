import java.util.Map;
import java.util.Set;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** As a managed service does, refuses most settings of a topic with "managed" in its name. */
public class ManagedPolicy implements CreateTopicPolicy {
    private static final Set<String> ALLOWED = Set.of("cleanup.policy", "max.message.bytes");

    public void validate(RequestMetadata request) {
        for (String name : request.configs().keySet()) {
            if (request.topic().contains("managed") && !ALLOWED.contains(name)) {
                throw new PolicyViolationException(name + " cannot be set");
            }
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
