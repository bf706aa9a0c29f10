/* Heart rate from a CSV with ONNX Runtime's C API, for a graph of auto or tracker.
 *
 *   cc client.c -I$ORT/include/onnxruntime/core/session -L$ORT/lib -lonnxruntime -lm -o client
 *   ./client GRAPH.onnx RECORDING.csv
 *
 * The CSV has a header, then time_s, the PPG channels, and the graph's other inputs in order:
 * acc_x, acc_y, acc_z, then red, ir.
 */
#include <math.h>
#include <onnxruntime_c_api.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FAIL(...) (fprintf(stderr, __VA_ARGS__), fputc('\n', stderr), exit(1))
#define CHECK(call) \
  for (OrtStatus *status = ort->call; status;) FAIL("%s", ort->GetErrorMessage(status))

static const OrtApi *ort;

static double about(OrtModelMetadata *metadata, const char *key) {
  OrtAllocator *allocator;
  char *text;
  CHECK(GetAllocatorWithDefaultOptions(&allocator));
  CHECK(ModelMetadataLookupCustomMetadataMap(metadata, allocator, key, &text));
  if (!text) FAIL("the graph states no %s. Use a streaming graph from `ppgtorch export`.", key);
  double value = atof(text);
  CHECK(AllocatorFree(allocator, text));
  return value;
}

/* Reads a row into column `sample` of the chunk and gives its time, or NaN at the end. */
static double read_row(FILE *file, float *chunk, int rows, int samples, int sample) {
  char line[4096];
  if (!fgets(line, sizeof line, file) || !strchr(line, ',')) return NAN;
  int count = 0;
  for (char *cell = line, *end; (cell = strchr(cell, ',')); count++) {
    float value = strtof(++cell, &end);
    if (count < rows) chunk[count * samples + sample] = end == cell ? NAN : value;
  }
  if (count != rows) FAIL("a row has %d channels, and the graph's shape takes %d.", count, rows);
  return atof(line);
}

int main(int argc, char **argv) {
  if (argc != 3) FAIL("usage: %s GRAPH.onnx RECORDING.csv", argv[0]);
  ort = OrtGetApiBase()->GetApi(ORT_API_VERSION);
  OrtEnv *env;
  OrtSessionOptions *options;
  OrtSession *session;
  OrtModelMetadata *metadata;
  OrtMemoryInfo *memory;
  CHECK(CreateEnv(ORT_LOGGING_LEVEL_ERROR, "ppg", &env));
  CHECK(CreateSessionOptions(&options));
  CHECK(SetIntraOpNumThreads(options, 1));
  CHECK(CreateSession(env, argv[1], options, &session));
  CHECK(SessionGetModelMetadata(session, &metadata));
  CHECK(CreateCpuMemoryInfo(OrtDeviceAllocator, OrtMemTypeDefault, &memory));
  if (about(metadata, "format_version") != 1) FAIL("this client reads graph format 1.");

  const double fs = about(metadata, "fs_hz");
  const int samples = about(metadata, "samples"), state_size = about(metadata, "state_size");
  const char *sensors[] = {"ppg", "acc", "oximetry"}, *names[4];
  const int sizes[] = {about(metadata, "ppg_channels"), about(metadata, "acc_axes"),
                       2 * about(metadata, "oximetry")};
  const int rows = sizes[0] + sizes[1] + sizes[2];
  float *chunk = calloc(rows * samples, sizeof(float)), *state = calloc(state_size, sizeof(float));

  /* The inputs are made once, over memory that each step fills again. */
  OrtValue *inputs[4];
  int count = 0;
  for (int sensor = 0, row = 0; sensor < 3; row += sizes[sensor++]) {
    if (!sizes[sensor]) continue;
    int64_t shape[] = {1, sizes[sensor], samples};
    names[count] = sensors[sensor];
    CHECK(CreateTensorWithDataAsOrtValue(memory, chunk + row * samples,
                                         sizes[sensor] * samples * sizeof(float), shape, 3,
                                         ONNX_TENSOR_ELEMENT_DATA_TYPE_FLOAT, &inputs[count++]));
  }
  int64_t shape[] = {1, state_size};
  names[count] = "state";
  CHECK(CreateTensorWithDataAsOrtValue(memory, state, state_size * sizeof(float), shape, 2,
                                       ONNX_TENSOR_ELEMENT_DATA_TYPE_FLOAT, &inputs[count++]));

  FILE *file = fopen(argv[2], "r");
  if (!file) FAIL("cannot open %s.", argv[2]);
  for (int c = 0; c != '\n' && c != EOF;) c = fgetc(file);
  puts("end_s,hr_bpm,usable");
  double time_s, first_s = 0;
  for (long n = 0; !isnan(time_s = read_row(file, chunk, rows, samples, n % samples)); n++) {
    if (n == 0) first_s = time_s;
    if ((n + 1) % samples) continue;
    if (!(fabs(n / (time_s - first_s) / fs - 1) < 0.005))
      FAIL("the rate is %.4g Hz, and the graph is for %g Hz. Export with --fs.",
           n / (time_s - first_s), fs);

    const char *wanted[] = {"hr_bpm", "usable", "next_state"};
    OrtValue *outputs[3] = {0};
    void *values[3];
    CHECK(Run(session, NULL, names, (const OrtValue *const *)inputs, count, wanted, 3, outputs));
    for (int i = 0; i < 3; i++) CHECK(GetTensorMutableData(outputs[i], &values[i]));
    printf("%ld,%.2f,%d\n", 2 * (n + 1) / samples, *(float *)values[0], *(bool *)values[1]);
    memcpy(state, values[2], state_size * sizeof(float));
    for (int i = 0; i < 3; i++) ort->ReleaseValue(outputs[i]);
  }

  while (count) ort->ReleaseValue(inputs[--count]);
  ort->ReleaseMemoryInfo(memory), ort->ReleaseModelMetadata(metadata);
  ort->ReleaseSession(session), ort->ReleaseSessionOptions(options), ort->ReleaseEnv(env);
  fclose(file), free(chunk), free(state);
  return 0;
}
