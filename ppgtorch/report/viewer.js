// Draws the stretch in view, at a cost that follows the pixels and not the recording's length.
(async () => {
  const LEFT = 68, BELOW = 22, TOP = 6;
  const element = (id) => document.getElementById(id);
  const data = JSON.parse(element("data").textContent);
  const [BLUE, GREY, ORANGE] = data.colours;

  async function unpack(text, Type) {
    const packed = atob(text), bytes = new Uint8Array(packed.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = packed.charCodeAt(i);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Type(await new Response(stream).arrayBuffer());
  }
  const rows = {}, artifacts = await unpack(data.artifacts, Float64Array);
  const spectrogram = await unpack(data.spectrogram, Uint8Array);
  for (const name in data.windows) rows[name] = await unpack(data.windows[name], Float32Array);
  for (const { name, traces } of data.channels) {
    element("channel").add(new Option(name));
    for (const trace of traces) {
      trace.codes = await unpack(trace.codes, Uint8Array);
      trace.ranges = await unpack(trace.ranges, Float64Array);
    }
  }

  let from = 0, to = data.duration;
  const count = rows.hr_bpm.length, windowAt = (time) => Math.round((time - 4) / 2);
  const clock = (time, digits = 0) => {
    const whole = +time.toFixed(digits), seconds = (whole % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0");
    const minutes = Math.floor(whole / 60) % 60, hours = Math.floor(whole / 3600);
    return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${seconds}` : `${minutes}:${seconds}`;
  };

  // A cleared canvas with its axes, and the maps from time and value to its pixels.
  function frame(canvas, low, high) {
    const ratio = devicePixelRatio, width = canvas.clientWidth - LEFT, height = canvas.clientHeight - BELOW - TOP;
    canvas.width = canvas.clientWidth * ratio;
    canvas.height = canvas.clientHeight * ratio;
    const pen = canvas.getContext("2d");
    const x = (time) => LEFT + (width * (time - from)) / (to - from);
    const y = (value) => TOP + (height * (high - value)) / (high - low);
    pen.scale(ratio, ratio);
    Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: "#5b6673", textAlign: "center", strokeStyle: "#dde2e8" });
    const steps = [0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600];
    const step = steps.find((each) => (width * each) / (to - from) > 80) ?? 86400;
    for (let n = Math.ceil(from / step); x(n * step) < LEFT + width - 22; n++)
      pen.fillText(clock(n * step, +(step < 1)), x(n * step), TOP + height + 16);
    const decade = 10 ** Math.floor(Math.log10((high - low) / 6));
    const rise = decade * [1, 2, 5, 10].find((each) => (high - low) / (decade * each) <= 7);
    pen.textAlign = "right";
    for (let n = Math.ceil(low / rise), left = 8; n * rise <= high && left--; n++)
      pen.fillText(+(n * rise).toPrecision(8), LEFT - 6, y(n * rise) + 4);
    pen.strokeRect(LEFT, TOP, width, height);
    pen.rect(LEFT, TOP, width, height);
    pen.clip();
    return { pen, x, y, width, height };
  }

  // The [time, value] points of a trace in view: samples, or from afar each pixel's extremes.
  function points({ codes, ranges }, width) {
    const first = Math.max(Math.floor(from * data.fs) - 1, 0), stop = Math.min(Math.ceil(to * data.fs) + 2, codes.length);
    const stride = Math.ceil((stop - first) / width), found = [];
    for (let i = first; i < stop; i += stride) {
      let low = Infinity, high = -Infinity;
      for (let j = i; j < Math.min(i + stride, stop); j += stride > data.chunk ? data.chunk : 1) {
        const at = 2 * Math.floor(j / data.chunk), a = ranges[at], b = ranges[at + 1];
        const value = codes[j] === 255 ? NaN : a + ((b - a) * codes[j]) / 254;
        for (const each of stride > data.chunk ? [a, b] : [value]) {
          if (each < low) low = each;
          if (each > high) high = each;
        }
      }
      for (const value of stride > 1 ? [low, high] : [low]) found.push([i / data.fs + data.offset, value]);
    }
    return found;
  }

  function line({ pen, x, y }, list, colour, thickness) {
    let down = false;
    pen.beginPath();
    for (const [time, value] of list) {
      if (!Number.isFinite(value)) down = false;
      else if (down) pen.lineTo(x(time), y(value));
      else (down = true), pen.moveTo(x(time) - 0.5, y(value)), pen.lineTo(x(time), y(value));
    }
    Object.assign(pen, { strokeStyle: colour, lineWidth: thickness, lineJoin: "round", lineCap: "round" });
    pen.stroke();
  }

  function limits(values, least) {
    const known = values.filter(Number.isFinite), low = Math.min(...known), high = Math.max(...known);
    const margin = Math.max(0.06 * (high - low), least) || 1;
    return known.length ? [low - margin, high + margin] : [0, 1];
  }

  function windowsInView(width) {
    const first = Math.max(windowAt(from) - 1, 0), stop = Math.min(windowAt(to) + 2, count);
    const stride = Math.max(Math.ceil((stop - first) / width), 1);
    return Array.from({ length: Math.ceil((stop - first) / stride) }, (_, n) => first + n * stride);
  }

  function drawSignal(canvas) {
    const traces = data.channels[element("channel").selectedIndex].traces.map((trace) => points(trace, canvas.clientWidth));
    const plot = frame(canvas, ...limits(traces.flat().map(([, value]) => value), 0));
    plot.pen.fillStyle = ORANGE + "33";
    for (let i = 0; i < artifacts.length; i += 2)
      if (artifacts[i] < to && artifacts[i + 1] > from)
        plot.pen.fillRect(plot.x(artifacts[i]), TOP, plot.x(artifacts[i + 1]) - plot.x(artifacts[i]), plot.height);
    traces.forEach((trace, n) => line(plot, trace, n ? BLUE : GREY, to - from < 60 ? 1.5 : 0.8));
  }

  function drawRate(canvas) {
    const plot = frame(canvas, ...data.extent), { pen, x, y, width, height } = plot;
    const image = new ImageData(width, data.rates), picture = new OffscreenCanvas(width, data.rates);
    for (let column = 0; column < width; column++) {
      const k = windowAt(from + ((column + 0.5) * (to - from)) / width);
      for (let rate = 0; k >= 0 && k < count && rate < data.rates; rate++)
        image.data[4 * (width * (data.rates - 1 - rate) + column) + 3] = 9 * spectrogram[k * data.rates + rate];
    }
    picture.getContext("2d").putImageData(image, 0, 0);
    pen.drawImage(picture, LEFT, TOP, width, height);
    const shown = windowsInView(width), span = 2 * (shown[1] - shown[0] || 1);
    pen.fillStyle = BLUE + "44";
    for (const k of shown)
      pen.fillRect(x(2 * k + 3), y(rows.hr_high_bpm[k]), x(span) - x(0), y(rows.hr_low_bpm[k]) - y(rows.hr_high_bpm[k]));
    line(plot, shown.map((k) => [2 * k + 4, rows.hr_bpm[k]]), BLUE, 2);
    line(plot, shown.map((k) => [2 * k + 4, rows.usable[k] === 0 ? rows.hr_bpm[k] : NaN]), ORANGE, 4);
  }

  function drawSaturation(canvas) {
    const list = windowsInView(canvas.clientWidth).map((k) => [2 * k + 4, rows.spo2_pct[k]]);
    line(frame(canvas, ...limits([100, 94, ...list.map(([, value]) => value)], 1)), list, BLUE, 2);
  }

  const panels = [["signal", drawSignal], ["rate", drawRate], ["spo2", drawSaturation]].filter(([id]) => element(id));
  function show(start = from, span = to - from) {
    span = Math.min(Math.max(span, 1), data.duration);
    from = Math.min(Math.max(start, 0), data.duration - span);
    to = from + span;
    for (const [id, draw] of panels) draw(element(id));
    document.body.dataset.span = span;
  }
  function zoom(factor, time = (from + to) / 2) {
    factor = Math.max(factor, 1 / (to - from));
    show(time - (time - from) * factor, (to - from) * factor);
  }
  function describe(time) {
    const k = Math.min(Math.max(windowAt(time), 0), count - 1), parts = [clock(Math.max(time, 0), 1)];
    parts.push(Number.isFinite(rows.hr_bpm[k]) ? `${rows.hr_bpm[k].toFixed(1)} bpm` : "no rate");
    if (rows.hr_low_bpm[k]) parts.push(`${rows.hr_low_bpm[k].toFixed(0)} to ${rows.hr_high_bpm[k].toFixed(0)}`);
    if (rows.usable[k] === 0) parts.push("not usable");
    if (rows.spo2_pct[k]) parts.push(`SpO2 ${rows.spo2_pct[k].toFixed(1)}%`);
    element("readout").textContent = parts.join(" · ");
  }

  for (const canvas of panels.map(([id]) => element(id))) {
    const perPixel = () => (to - from) / (canvas.clientWidth - LEFT);
    const timeOf = (event) => from + (event.offsetX - LEFT) * perPixel();
    let grabbed;
    canvas.onwheel = (event) => (event.preventDefault(), zoom(Math.exp(event.deltaY / 300), timeOf(event)));
    canvas.onpointerdown = (event) => ((grabbed = timeOf(event)), canvas.setPointerCapture(event.pointerId));
    canvas.onpointermove = (event) => (event.buttons ? show(from + grabbed - timeOf(event)) : describe(timeOf(event)));
  }
  element("in").onclick = () => zoom(1 / 4);
  element("out").onclick = () => zoom(4);
  element("all").onclick = () => show(0, data.duration);
  element("channel").onchange = onresize = () => show();
  show();
})();
