// One stream through a graph from `ppgtorch export`. It needs onnxruntime-web's `ort`.
class HeartRate {
  static async open(bytes, fs) {
    const about = HeartRate.metadata(bytes);
    if (about.format_version !== "1" || about.form !== "stream")
      throw new Error("This is no streaming graph of format 1. Use `ppgtorch export`.");
    if (!(Math.abs(fs / about.fs_hz - 1) < 0.005))
      throw new Error(`The rate is ${fs.toPrecision(4)} Hz, and the graph is for ${about.fs_hz} Hz. Export with --fs.`);
    return Object.assign(new HeartRate(), {
      session: await ort.InferenceSession.create(bytes),
      samples: +about.samples,
      rows: { ppg: +about.ppg_channels, acc: +about.acc_axes, oximetry: 2 * about.oximetry },
      state: new ort.Tensor(new Float32Array(+about.state_size), [1, +about.state_size]),
    });
  }

  // From an array of two seconds of samples for each channel, the row of the 8 s that end with them.
  async step(channels) {
    const count = this.rows.ppg + this.rows.acc + this.rows.oximetry, left = [...channels];
    if (channels.length !== count || channels.some((row) => row.length !== this.samples))
      throw new Error(`A chunk has shape (${channels.length}, ${channels[0]?.length}), and the graph takes (${count}, ${this.samples}).`);
    const inputs = { state: this.state };
    for (const [name, rows] of Object.entries(this.rows))
      if (rows) inputs[name] = new ort.Tensor(Float32Array.from(left.splice(0, rows).flat()), [1, rows, this.samples]);
    const { next_state, ...outputs } = await this.session.run(inputs);
    this.state = next_state;
    return Object.fromEntries(Object.entries(outputs).map(([name, value]) => [name, value.data[0]]));
  }

  // onnxruntime-web does not give a model's metadata, which is field 14 of its protobuf.
  static metadata(bytes) {
    function* fields(data) {
      let at = 0;
      const varint = () => {
        let value = 0;
        for (let scale = 1, byte = 128; byte > 127; scale *= 128) value += ((byte = data[at++]) & 127) * scale;
        return value;
      };
      while (at < data.length) {
        const tag = varint(), size = varint();
        if (tag % 8 === 2) yield [tag >> 3, data.subarray(at, (at += size))];
      }
    }
    const entries = [...fields(bytes)].filter(([number]) => number === 14);
    return Object.fromEntries(entries.map(([, entry]) => [...fields(entry)].map(([, text]) => new TextDecoder().decode(text))));
  }
}
