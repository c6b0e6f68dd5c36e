const PAGE = 50;

for (const section of document.querySelectorAll(".transcripts")) {
  const rows = [...section.querySelectorAll("li")];
  const texts = rows.map((row) => row.textContent.toLowerCase());
  const search = section.querySelector("[type=search]");
  const onlyWrong = section.querySelector("[type=checkbox]");
  const more = section.querySelector(".more");
  let limit = PAGE;

  const show = () => {
    const query = search.value.trim().toLowerCase();
    let matches = 0;
    rows.forEach((row, index) => {
      const match = texts[index].includes(query) && !(onlyWrong.checked && row.classList.contains("right"));
      row.hidden = !match || ++matches > limit;
    });
    more.hidden = matches <= limit;
    section.querySelector("output").value =
      `${Math.min(matches, limit).toLocaleString("en")} of ${matches.toLocaleString("en")} shown`;
  };

  section.addEventListener("input", () => { limit = PAGE; show(); });
  more.addEventListener("click", () => { limit *= 4; show(); });
  show();
}

for (const link of document.querySelectorAll(".ranking a")) {
  link.addEventListener("click", () => { document.querySelector(link.hash).open = true; });
}

// One audio element plays every utterance: browsers limit how many a page may have.
const player = document.getElementById("player");
let sounding = null;

function play(button) {
  sounding?.classList.remove("playing");
  sounding = button;
  player.pause();
  if (!button) return;
  button.classList.add("playing");
  player.src = button.dataset.audio;
  player.play().catch((error) => error.name === "AbortError" || play(null));
}

player?.addEventListener("ended", () => play(null));
document.addEventListener("click", ({ target }) => target.matches(".play") && play(target === sounding ? null : target));
