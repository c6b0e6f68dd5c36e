// One audio element plays every clip: browsers limit how many a page may have.
const player = document.getElementById("player");
const spectrograms = document.querySelectorAll(".spectrogram");
let queue = []; // buttons; the first is sounding

function play(buttons) {
  queue[0]?.classList.remove("playing");
  queue = buttons;
  player.pause();
  if (!queue.length) return;
  queue[0].classList.add("playing");
  player.src = queue[0].dataset.audio;
  player.play().catch((error) => {
    if (error.name !== "AbortError") play([]); // an abort only means that another clip took over
  });
}

function movePlayhead() {
  // NaN, and so in no line, unless the input is sounding.
  const time = Number(queue[0]?.dataset.offset) + player.currentTime;
  for (const spectrogram of spectrograms) {
    const { start, end } = spectrogram.dataset;
    const position = (time - start) / (end - start);
    const playhead = spectrogram.querySelector(".playhead");
    playhead.hidden = !(position >= 0 && position < 1);
    if (!playhead.hidden) playhead.style.left = `${100 * position}%`;
  }
  if (!player.paused) requestAnimationFrame(movePlayhead);
}

player.addEventListener("playing", movePlayhead);
player.addEventListener("ended", () => play(queue.slice(1)));

document.addEventListener("click", (event) => {
  const button = event.target.closest(".play");
  if (!button) return;
  if (button === queue[0]) {
    play([]);
  } else if (button.closest(".source") && document.getElementById("compare").checked) {
    play([button.closest(".word").querySelector("header .play"), button]);
  } else {
    play([button]);
  }
});
