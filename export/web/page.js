const [files, message, pulse, rate] = ["files", "status", "pulse", "rate"].map((id) => document.getElementById(id));
let graph, latest;
window.results = [];
ort.env.wasm.numThreads = 1;
ort.env.wasm.wasmPaths = new URL("node_modules/onnxruntime-web/dist/", location).href;

function drawPulse(samples) {
  const pen = pulse.getContext("2d"), known = samples.filter(Number.isFinite);
  const low = Math.min(...known), span = Math.max(...known) - low || 1;
  pen.reset();
  samples.forEach((value, i) => pen.lineTo((i * pulse.width) / samples.length, 160 - (150 * (value - low)) / span));
  pen.strokeStyle = "#1f6feb";
  pen.stroke();
}

function drawRate(steps) {
  const pen = rate.getContext("2d"), y = (bpm) => 250 - 1.25 * (bpm - 30), width = (rate.width - 35) / steps;
  pen.reset();
  pen.font = "12px sans-serif";
  for (let bpm = 40; bpm <= 220; bpm += 30) pen.fillText(bpm, 4, y(bpm) + 4);
  results.forEach((row, step) => {
    pen.fillStyle = "#1f6feb22";
    pen.fillRect(35 + step * width, y(row.hr_high_bpm), width, y(row.hr_low_bpm) - y(row.hr_high_bpm));
    pen.fillStyle = row.usable === 0 ? "#8a97a6" : "#1f6feb";
    pen.fillRect(35 + step * width, y(row.hr_bpm) - 1.5, Math.max(width, 1), 3);
  });
}

async function play(file) {
  const mine = (latest = {}), lines = (await file.text()).trim().split("\n").slice(1);
  const table = lines.map((line) => line.split(",").map(parseFloat));
  if (table.length < 2) throw new Error(`${file.name} has fewer than two rows of numbers.`);
  if (!graph) {
    const response = await fetch("graph.onnx");
    if (!response.ok) throw new Error("There is no graph.onnx beside this page. Drop a graph first.");
    graph = new Uint8Array(await response.arrayBuffer());
  }
  const stream = await HeartRate.open(graph, (table.length - 1) / (table.at(-1)[0] - table[0][0]));
  const hop = stream.samples, steps = Math.floor(table.length / hop);
  window.results = [];
  for (let step = 1; step <= steps; step++) {
    const chunk = table.slice((step - 1) * hop, step * hop);
    const row = await stream.step(table[0].slice(1).map((_, column) => chunk.map((cells) => cells[column + 1])));
    if (latest !== mine) return;
    results.push(row);
    if (step % Math.ceil(steps / 300) && step < steps) continue;
    drawPulse(table.slice(Math.max(step - 4, 0) * hop, step * hop).map((cells) => cells[1]));
    drawRate(steps);
    message.textContent = `${2 * step} s: ${Number.isFinite(row.hr_bpm) ? row.hr_bpm.toFixed(0) + " bpm" : "no rate"}`;
    await new Promise(requestAnimationFrame);
  }
  message.textContent = `Done: ${file.name}, ${2 * steps} s.`;
}

async function take(dropped) {
  message.className = "";
  try {
    for (const file of dropped.filter((each) => each.name.endsWith(".onnx"))) {
      graph = new Uint8Array(await file.arrayBuffer());
      message.textContent = `Graph: ${file.name}. Now drop a CSV.`;
    }
    const recording = dropped.find((each) => !each.name.endsWith(".onnx"));
    if (recording) await play(recording);
  } catch (error) {
    Object.assign(message, { className: "error", textContent: error.message });
  }
}

files.onchange = () => take([...files.files]);
document.ondragover = (event) => event.preventDefault();
document.ondrop = (event) => {
  event.preventDefault();
  take([...event.dataTransfer.files]);
};
