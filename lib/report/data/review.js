const byId = (id) => document.getElementById(id);
const { segments, columns, atRisk, table, limits } = JSON.parse(byId("data").textContent);
const sounds = document.querySelectorAll(".sound"); // read only when played, so that a long page opens at once
const [list, panel, player] = ["segments", "doubt", "player"].map(byId);
const PAGE = 40; // segments that are drawn at a time
const AROUND = 0.6; // seconds that are played on each side of a word
const PIECE = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}]|[\p{L}\p{M}\p{N}']+|\S/gu;
const percent = (share) => `${Math.round(100 * share)}%`;
const clock = (time) => new Date(1000 * time).toISOString().slice(time < 3600 ? 14 : 11, 19);

function element(name, properties, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

// Work is kept segment by segment, so two tabs do not undo each other's.

function recall(segment) {
  let kept;
  try {
    kept = JSON.parse(localStorage.getItem(`soundalike-${segment.key}`));
  } catch {
    byId("unkept").hidden = false;
  }
  segment.now = typeof kept?.text === "string" ? kept.text : segment.text;
  segment.checked = kept?.checked === true;
}

function keep(segment) {
  try {
    localStorage.setItem(`soundalike-${segment.key}`, JSON.stringify({ text: segment.now, checked: segment.checked }));
  } catch {
    byId("unkept").hidden = false;
  }
  draw(segment);
  count();
}

// A page with no table to save stands inside the server's page, where one key is enough to keep a change.
const isDone = (segment) => segment.checked || (!table && segment.now !== segment.text);
const finished = () => segments.filter((segment) => isDone(segment) && segment.now.trim());

function count() {
  const checked = segments.filter((segment) => segment.checked).length;
  const open = segments.filter((segment) => !segment.checked && segment.now !== segment.text).length;
  document.querySelector("progress").value = checked;
  byId("status").value = `${checked} of ${segments.length} checked${open ? `; ${open} changed but not checked` : ""}`;
  byId("save").disabled = !finished().length;
}

function save() {
  if (!table) return parent.keepCorrections(finished().map(({ now, sound }) => ({ text: now, sound: sounds[sound].textContent })));
  const risky = new RegExp(atRisk, "i");
  const quoted = (cell) => (/["\t\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
  const rows = finished().map((segment) => {
    const text = segment.now.trim().replace(/\s+/g, " ");
    return segment.cells.map((cell, n) => (columns[n] === "text" ? (risky.test(text) ? "'" : "") + text : cell));
  });
  if (!rows.length) return;
  const lines = [columns, ...rows].map((row) => `${row.map(quoted).join("\t")}\n`).join("");
  const file = new Blob([/[^\0-\x7f]/.test(lines) ? "\ufeff" : "", lines], { type: "text/tab-separated-values" });
  element("a", { href: URL.createObjectURL(file), download: table }).click();
}

// One audio element plays every clip: browsers limit how many a page may have.

let queue = []; // the first is sounding

function play(...clips) {
  queue[0]?.button?.classList.remove("playing");
  queue = clips;
  player.pause();
  if (!clips.length) return;
  clips[0].button?.classList.add("playing");
  player.src = sounds[clips[0].sound].textContent;
  player.playbackRate = byId("speed").value;
  player.currentTime = clips[0].from ?? 0;
  player.play().catch((error) => {
    if (error.name !== "AbortError") play(); // an abort only means that another clip took over
  });
}

function stopInTime() {
  if (player.currentTime >= queue[0]?.to) play(...queue.slice(1));
  else if (!player.paused) requestAnimationFrame(stopInTime);
}

const whole = (segment) => ({ sound: segment.sound, button: segment.row.querySelector(".play") });
const playOrStop = (segment) => (queue[0]?.sound === segment.sound ? play() : play(whole(segment)));

// Doubtful words are found again in the corrected text through its longest common run of pieces with the draft.

function marksOf({ text, now, doubts }) {
  if (text === now) return doubts.map((doubt) => ({ doubt, from: doubt.from, to: doubt.to }));
  const [old, fresh] = [text, now].map((one) => [...one.matchAll(PIECE)]);
  const common = [...old, null].map(() => new Uint16Array(fresh.length + 1));
  for (let i = old.length - 1; i >= 0; i--) {
    for (let j = fresh.length - 1; j >= 0; j--) {
      common[i][j] = old[i][0] === fresh[j][0] ? common[i + 1][j + 1] + 1 : Math.max(common[i + 1][j], common[i][j + 1]);
    }
  }
  const moved = new Map();
  for (let i = 0, j = 0; i < old.length && j < fresh.length; ) {
    if (old[i][0] === fresh[j][0]) moved.set(old[i++].index, fresh[j++].index);
    else if (common[i + 1][j] >= common[i][j + 1]) i++;
    else j++;
  }
  return doubts
    .map((doubt) => ({ doubt, from: moved.get(doubt.from), to: moved.get(doubt.from) + doubt.to - doubt.from }))
    .filter(({ doubt, from }) => from !== undefined && now.startsWith(text.slice(doubt.from, doubt.to), from));
}

function draw(segment) {
  if (!segment.row) return;
  const { row, now, area } = segment;
  const parts = [];
  let done = 0;
  for (const { doubt, from, to } of marksOf(segment)) {
    const className = doubt.confidence < limits.weak ? "weak" : "";
    parts.push(now.slice(done, from), element("mark", { className }, now.slice(from, to)));
    done = to;
  }
  row.querySelector(".editor p").replaceChildren(...parts, now.slice(done));
  row.classList.toggle("checked", segment.checked);
  row.querySelector("input").checked = segment.checked;
  if (area.value !== now) area.value = now;
}

// The doubtful word in hand.

let held = null;

function hold(segment, mark) {
  held = null;
  panel.hidden = !mark;
  if (!mark) return;
  const { doubt } = mark;
  const options = [[segment.text.slice(doubt.from, doubt.to), doubt.confidence], ...doubt.alternatives];
  const button = (name, note, properties) => element("button", { tabIndex: -1, ...properties }, name, element("small", {}, note));
  const buttons = options.map(([text, share], n) => button(text || "nothing", percent(share), { onclick: () => choose(n) }));
  const sources = doubt.sources.map(({ spelling, speaker, utterance, sound }) => {
    const clip = { sound };
    const note = [speaker, utterance].filter(Boolean).join(" · ");
    clip.button = button(`${sound === null ? "" : "▸ "}${spelling}`, note, { disabled: sound === null, onclick: () => play(clip) });
    return clip;
  });
  const line = (name, items) => (items.length ? element("p", {}, element("span", {}, name), ...items) : "");
  panel.replaceChildren(line(options.length > 1 ? "Alternatives" : "Heard", buttons), line("Matched to", sources.map((clip) => clip.button)));
  buttons[0].classList.add("chosen");
  segment.row.append(panel);
  held = { ...mark, segment, options, buttons, sources, chosen: 0 };
}

function choose(n) {
  const own = held;
  const { area } = own.segment;
  const [text] = own.options[n];
  area.focus();
  area.setSelectionRange(own.from, own.to);
  if (text || own.to > own.from) document.execCommand(text ? "insertText" : "delete", false, text); // so that it can be undone
  held = Object.assign(own, { to: own.from + text.length, chosen: n });
  area.setSelectionRange(own.from, own.to);
  own.buttons.forEach((button, m) => button.classList.toggle("chosen", m === n));
  panel.hidden = false;
}

function nextDoubt(segment, backwards) {
  const { area } = segment;
  const marks = marksOf(segment);
  const mark = backwards ? marks.findLast((one) => one.to <= area.selectionStart) : marks.find((one) => one.from >= area.selectionEnd);
  if (!mark) return false;
  area.setSelectionRange(mark.from, mark.to);
  hold(segment, mark);
  const { start, end } = mark.doubt;
  play({ ...whole(segment), from: Math.max(start - segment.start - AROUND, 0), to: end - segment.start + AROUND });
  return true;
}

// The list.

let ordered = [];

function rowOf(segment) {
  if (segment.row) return segment.row;
  const row = byId("segment").content.firstElementChild.cloneNode(true);
  const area = row.querySelector("textarea");
  Object.assign(segment, { row, area });
  const facts = [segment.speaker, `${clock(segment.start)}–${clock(segment.end)}`, `${percent(segment.confidence)} sure`];
  row.querySelector("b").textContent = area.ariaLabel = segment.id;
  row.querySelector(".quiet").textContent = facts.filter(Boolean).join(" · ");
  row.querySelector(".play").onclick = () => {
    area.focus();
    playOrStop(segment);
  };
  row.querySelector("input").onchange = (event) => keep(Object.assign(segment, { checked: event.target.checked }));
  area.oninput = () => {
    hold();
    keep(Object.assign(segment, { now: area.value }));
  };
  area.onclick = () => hold(segment, marksOf(segment).find((mark) => mark.from <= area.selectionStart && area.selectionEnd <= mark.to));
  area.onkeydown = (event) => {
    if (!event.isComposing && !event.altKey && onKey(segment, event) !== false) event.preventDefault();
  };
  draw(segment);
  area.setSelectionRange(0, 0);
  return row;
}

function onKey(segment, { key, shiftKey, ctrlKey, metaKey }) {
  const place = ordered.indexOf(segment);
  const own = held?.segment === segment ? held : null;
  const step = { ArrowDown: 1, ArrowUp: -1, PageDown: 1, PageUp: -1 }[key];
  if (ctrlKey || metaKey) return key === "Enter" && play(...(own?.sources ?? []).filter((clip) => clip.sound !== null));
  if (key === "Escape") return playOrStop(segment);
  if (key === "Tab") return nextDoubt(segment, shiftKey);
  if (key === "Enter") {
    keep(Object.assign(segment, { checked: !shiftKey }));
    if (shiftKey) return true;
    const next = [...ordered.slice(place), ...ordered].find((one) => !one.checked);
    return next ? visit(next) : (play(), byId("save").focus());
  }
  if (key.startsWith("Page")) return ordered[place + step] && visit(ordered[place + step]);
  if (step && own) return choose((own.chosen + step + own.options.length) % own.options.length);
  if (["ArrowLeft", "ArrowRight", "Home", "End"].includes(key)) hold();
  return false;
}

function show(wanted) {
  list.append(...ordered.slice(list.children.length, wanted).map(rowOf));
  byId("more").hidden = list.children.length === ordered.length;
}

function visit(segment, silently) {
  show(ordered.indexOf(segment) + PAGE);
  hold();
  segment.area.focus({ preventScroll: true });
  segment.row.scrollIntoView({ block: "nearest" });
  if (!silently) play(whole(segment));
}

function arrange() {
  // A segment with no words is most likely silence, so it comes last.
  const sureness = (segment) => (segment.text ? segment.confidence : 2);
  ordered = byId("order").value === "time" ? segments : segments.toSorted((a, b) => sureness(a) - sureness(b));
  list.replaceChildren();
  if (ordered.length) visit(ordered.find((segment) => !segment.checked) ?? ordered[0], true);
}

player.addEventListener("playing", stopInTime);
player.addEventListener("ended", () => play(...queue.slice(1)));
panel.addEventListener("mousedown", (event) => event.preventDefault()); // the text keeps its selection
byId("order").onchange = arrange;
byId("speed").onchange = () => (player.playbackRate = byId("speed").value);
byId("save").onclick = save;
byId("more").onclick = () => show(list.children.length + PAGE);
new IntersectionObserver(([seen]) => seen.isIntersecting && byId("more").click(), { rootMargin: "600px" }).observe(byId("more"));
addEventListener("keydown", (event) => {
  if (!(event.ctrlKey || event.metaKey) || event.key.toLowerCase() !== "s") return;
  event.preventDefault();
  save();
});
addEventListener("storage", ({ key }) => {
  for (const segment of segments.filter((one) => key === `soundalike-${one.key}`)) {
    if (held?.segment === segment) hold();
    recall(segment);
    draw(segment);
  }
  count();
});
addEventListener("beforeunload", (event) => {
  if (!byId("unkept").hidden && segments.some((one) => one.checked || one.now !== one.text)) event.preventDefault();
});
segments.forEach(recall);
count();
arrange();
