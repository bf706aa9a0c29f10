const [files, message, pulse, rate] = ["files", "status", "pulse", "rate"].map((id) => document.getElementById(id));
const graphName = document.getElementById("graph-name").textContent;
let graph, latest;
window.results = [];

function say(text, className = "") {
  Object.assign(message, { className, textContent: text });
}

function clear() {
  window.results = [];
  for (const canvas of [pulse, rate]) canvas.getContext("2d").reset();
}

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

// A new stream through the graph that was dropped last, or else the one beside the page.
async function openStream() {
  if (!window.ort) throw new Error("ONNX Runtime is missing. Run npm install in this page's folder, and reload the page.");
  if (location.protocol === "file:") throw new Error("Open this page through a server, such as python -m http.server.");
  ort.env.wasm.numThreads = 1;
  ort.env.wasm.wasmPaths = new URL("node_modules/onnxruntime-web/dist/", location).href;
  if (!graph) {
    const response = await fetch(encodeURIComponent(graphName));
    if (!response.ok) return null;
    graph = { name: graphName, bytes: new Uint8Array(await response.arrayBuffer()) };
  }
  return about(graph, () => HeartRate.open(graph.bytes));
}

// Puts a file's name before any error of the work.
async function about({ name }, work) {
  try {
    return await work();
  } catch (error) {
    throw new Error(`${name}: ${error.message ?? error}`);
  }
}

function describe(row) {
  const spo2 = Number.isFinite(row.spo2_pct) ? `, SpO2 ${row.spo2_pct.toFixed(0)}%` : "";
  return (Number.isFinite(row.hr_bpm) ? `${row.hr_bpm.toFixed(0)} bpm` : "no rate") + spo2;
}

async function play(file, stream, isLatest) {
  const { channels, steps } = readChannels(await file.text(), stream);
  for (let step = 1; step <= steps; step++) {
    const row = await stream.step(stream.lengths.map((length, i) => channels[i].subarray((step - 1) * length, step * length)));
    if (!isLatest()) return;
    results.push(row);
    if (step % Math.ceil(steps / 300) && step < steps) continue;
    drawPulse([...channels[0].subarray(Math.max(step - 4, 0) * stream.lengths[0], step * stream.lengths[0])]);
    drawRate(steps);
    say(`${HOP_S * step} s: ${describe(row)}`);
    await new Promise(requestAnimationFrame);
  }
  if (isLatest()) say(`Done: ${file.name}, ${HOP_S * steps} s. At its end: ${describe(results.at(-1))}.`);
}

async function take(dropped) {
  const mine = (latest = {}), isGraph = (file) => /\.(onnx|ort)$/i.test(file.name);
  const newGraph = dropped.find(isGraph), recording = dropped.find((file) => !isGraph(file));
  let stream;
  clear();
  say("Loading.");
  try {
    if (newGraph?.name.toLowerCase().endsWith(".ort")) throw new Error(`${newGraph.name}: this page takes .onnx. Export with that suffix.`);
    if (newGraph) graph = { name: newGraph.name, bytes: new Uint8Array(await newGraph.arrayBuffer()) };
    stream = await openStream();
    if (latest !== mine) return;
    if (!stream) say(`There is no ${graphName} beside this page. Drop a graph first.`, recording ? "error" : "");
    else if (recording) await about(recording, () => play(recording, stream, () => latest === mine));
    else say(`Graph: ${graph.name}, for ${stream.fs} Hz. Now drop a CSV.`);
  } catch (error) {
    if (latest !== mine) return;
    clear();
    say(error.message, "error");
  } finally {
    await stream?.session.release();
  }
}

files.onchange = () => {
  take([...files.files]);
  files.value = ""; // So that the same file can be chosen again.
};
document.ondragover = (event) => event.preventDefault();
document.ondrop = (event) => {
  event.preventDefault();
  take([...event.dataTransfer.files]);
};
take([]);
