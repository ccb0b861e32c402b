"use strict";
// Sets the section of maps up. Call it again whenever that section has been replaced.
function patchsimMaps() {
  const source = document.getElementById("maps");
  if (!source) return;
  const data = JSON.parse(source.textContent);
  const levels = Uint8Array.from(atob(data.levels), (character) => character.charCodeAt(0));
  const colours = data.colours.map((colour) => `rgb(${colour})`);
  const canvas = document.getElementById("map");
  const slider = document.getElementById("year");
  const pen = canvas.getContext("2d");
  const count = data.x.length;
  const controls = canvas.closest("section");
  // Only what the reader chose is kept, so the rest follows each new result.
  const chosen = (patchsimMaps.chosen ??= {});
  for (const input of controls.querySelectorAll("[type=radio]")) {
    if (chosen[input.name] === input.dataset.key) input.checked = true;
  }
  if (data.years.includes(chosen.year)) slider.value = data.years.indexOf(chosen.year);
  // Cells of whole pixels leave no seams.
  const scale = Math.ceil(1000 / Math.max(data.width, data.height));
  canvas.width = data.width * scale;
  canvas.height = data.height * scale;
  pen.setTransform(scale, 0, 0, -scale, 0, canvas.height);

  const borders = new Path2D();
  if (data.zone) {
    const zones = new Map(data.zone.map((zone, cell) => [`${data.x[cell]} ${data.y[cell]}`, zone]));
    data.zone.forEach((zone, cell) => {
      const [x, y] = [data.x[cell], data.y[cell]];
      for (const [east, north] of [[1, 0], [0, 1]]) {
        if ((zones.get(`${x + east} ${y + north}`) ?? zone) === zone) continue;
        borders.moveTo(x + east, y + north);
        borders.lineTo(x + 1, y + 1);
      }
    });
  }

  function draw() {
    const [strategy, kind] = ["strategy", "scale"].map((name) =>
      Number(controls.querySelector(`[name=${name}]:checked`).value));
    const start = kind * levels.length / 2 + (strategy * data.years.length + Number(slider.value)) * count;
    controls.querySelectorAll(".ticks").forEach((ticks, index) => { ticks.hidden = index !== kind; });
    const frame = levels.subarray(start, start + count);
    document.getElementById("shown").textContent = data.years[slider.value];
    slider.setAttribute("aria-valuetext", data.years[slider.value]);
    pen.clearRect(0, 0, data.width, data.height);
    const order = [...frame.keys()];
    if (data.radius) order.sort((a, b) => frame[a] - frame[b]); // so that crowding does not hide dense patches
    for (const cell of order) {
      pen.fillStyle = colours[frame[cell]];
      if (data.radius) {
        pen.beginPath();
        pen.arc(data.x[cell], data.y[cell], data.radius[cell], 0, 2 * Math.PI);
        pen.fill();
      } else {
        pen.fillRect(data.x[cell], data.y[cell], 1, 1);
      }
    }
    pen.strokeStyle = "white";
    pen.lineWidth = Math.min(4 / scale, 0.2);
    pen.stroke(borders);
  }

  const bar = document.getElementById("bar").getContext("2d");
  colours.slice(1).forEach((colour, index) => {
    bar.fillStyle = colour;
    bar.fillRect(index, 0, 1, 1);
  });
  // A property holds one handler, however often it is set.
  controls.oninput = ({ target }) => {
    if (target === slider) chosen.year = data.years[slider.value];
    else chosen[target.name] = target.dataset.key;
    draw();
  };
  draw();
}
patchsimMaps();
