// The time slider and its play button.
"use strict";

const { times, pictures } = JSON.parse(document.getElementById("frames").textContent);
const [frame, play, slider, time] = ["frame", "play", "slider", "time"].map((id) =>
  document.getElementById(id),
);
const last = times.length - 1;
const pause = Math.min(400, Math.max(80, 5000 / times.length));
let timer = null;

function show(index) {
  slider.value = index;
  slider.setAttribute("aria-valuetext", times[index]);
  frame.src = pictures[index];
  frame.alt = `The fields at ${times[index]}`;
  time.textContent = times[index];
}

function stop() {
  clearInterval(timer);
  timer = null;
  play.textContent = "Play";
}

function advance() {
  show(slider.valueAsNumber + 1);
  if (slider.valueAsNumber === last) stop();
}

function toggle() {
  if (timer !== null) return stop();
  if (slider.valueAsNumber === last) show(0);
  timer = setInterval(advance, pause);
  play.textContent = "Pause";
}

play.addEventListener("click", toggle);
slider.addEventListener("input", () => {
  stop();
  show(slider.valueAsNumber);
});
slider.addEventListener("keydown", (event) => {
  if (event.key !== " ") return;
  event.preventDefault();
  toggle();
});
time.style.minWidth = `${Math.max(...times.map((label) => label.length))}ch`;
play.hidden = slider.hidden = false;
show(last);
