const byId = (id) => document.getElementById(id);
const say = (text) => (byId("status").textContent = text);

function element(name, properties, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

async function request(method, path, fields) {
  const body = fields && new FormData();
  for (const [name, value] of Object.entries(fields ?? {})) body.append(name, value);
  const response = await fetch(path, { method, body, headers: { Authorization: `Bearer ${byId("key").value}` } });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error.message);
  return answer;
}

const reporting = (action) => (...given) => action(...given).catch((error) => say(error.message));
const described = (learnt) => Object.entries(learnt).map(([word, heard]) => (heard.length ? `${word} (heard as ${heard[0]})` : word)).join(", ");

const list = reporting(async () => {
  const { data, learnt } = await request("GET", "v1/corrections");
  byId("learnt").textContent = described(learnt) || (data.length ? "" : "Nothing yet.");
  const remove = reporting(async (id) => {
    await request("DELETE", `v1/corrections/${id}`);
    say("Removed.");
    await list();
  });
  const row = ({ id, text }) => element("li", {}, element("span", { dir: "auto" }, text), element("button", { onclick: () => remove(id) }, "Remove"));
  byId("corrections").replaceChildren(...data.toReversed().map(row));
});

const open = reporting(async (file) => {
  if (!file) return;
  say(`Recognising ${file.name}…`);
  const { page } = await request("POST", "review", { file });
  Object.assign(byId("review"), { srcdoc: page, hidden: false, onload: () => byId("review").focus() });
  say("");
});

// The review page calls this with its checked segments. One that is refused does not stop the others.
async function keepCorrections(segments) {
  const [learnt, causes] = [{}, []];
  say("Saving…");
  for (const { text, sound } of segments) {
    try {
      const file = new File([await (await fetch(sound)).blob()], "segment.mp3");
      Object.assign(learnt, (await request("POST", "v1/corrections", { file, text })).learnt);
    } catch (error) {
      causes.push(`“${text}” was not saved: ${error.message}.`);
    }
  }
  await list();
  const saved = segments.length - causes.length;
  say([saved ? `Saved ${saved}.` : "", described(learnt) && `Learnt ${described(learnt)}.`, ...causes].join(" ").trim());
}

let recorder = null;
byId("record").onclick = reporting(async () => {
  if (recorder) return recorder.stop();
  const stream = await navigator.mediaDevices.getUserMedia({ audio: true });
  recorder = new MediaRecorder(stream);
  recorder.ondataavailable = ({ data }) => {
    stream.getTracks().forEach((track) => track.stop());
    [recorder, byId("record").textContent] = [null, "Record"];
    open(new File([data], "recording"));
  };
  recorder.start();
  byId("record").textContent = "Stop";
});
byId("file").onchange = ({ target }) => open(target.files[0]).then(() => (target.value = ""));
byId("key").onchange = list;
for (const name of ["dragover", "dragleave", "drop"]) {
  addEventListener(name, (event) => {
    event.preventDefault();
    byId("drop").classList.toggle("over", name === "dragover");
    if (name === "drop") open(event.dataTransfer.files[0]);
  });
}
if (byId("key").closest("[hidden]")) list();
