// Keeps the page current: fetches it again, and puts the new <main> in place of the old.
"use strict";

const EVERY_MS = 3000;
const PATIENCE_MS = 10000;
const FOCUSABLE = "a, summary";
let shown = document.querySelector("main").innerHTML;
let lastHeard = new Date();

// What tells an element from the others, from one version of the page to the next.
function nameOf(element) {
  return element.getAttribute("href") ?? element.parentElement.id;
}

function namesakes(main, name) {
  return [...main.querySelectorAll(FOCUSABLE)].filter((each) => nameOf(each) === name);
}

// The visitor keeps their place: what they unfolded, and where the keyboard is.
function replace(old, fresh) {
  const unfolded = new Set([...old.querySelectorAll("details[open]")].map((each) => each.id));
  for (const details of fresh.querySelectorAll("details")) {
    details.open = unfolded.has(details.id);
  }
  const focused = document.activeElement;
  let successor;
  if (old.contains(focused)) {
    const name = nameOf(focused);
    successor = namesakes(fresh, name)[namesakes(old, name).indexOf(focused)];
  }
  old.replaceWith(fresh);
  successor?.focus({ preventScroll: true });
}

async function refresh() {
  const answer = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  // A proxy's own error page has no such notice.
  if (!page.getElementById("lost")) throw new Error(`HTTP ${answer.status}`);
  lastHeard = new Date();
  document.title = page.title;
  const fresh = page.querySelector("main");
  const isCopying = !document.getSelection().isCollapsed;
  if (fresh.innerHTML !== shown && !isCopying) {
    shown = fresh.innerHTML;
    replace(document.querySelector("main"), fresh);
  }
}

async function keepCurrent() {
  const lost = document.getElementById("lost");
  if (!document.hidden) {
    try {
      await refresh();
      lost.hidden = true;
    } catch {
      const since = lastHeard.toLocaleTimeString();
      lost.textContent = `The service does not answer. This is how things stood at ${since}.`;
      lost.hidden = false;
    }
  }
  setTimeout(keepCurrent, EVERY_MS);
}

setTimeout(keepCurrent, EVERY_MS);
