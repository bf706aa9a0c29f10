# The tracker of the weights named "commercial": from the simulator, and from sets whose stated
# terms allow commercial use.
version: 1
task: tracker
output: runs/tracker-commercial
cache: runs/cache
save_as: ppgtorch/weights/tracker_commercial.safetensors
terms: commercial
settings:
  recalibrate: true
  crop_s: 100
  batch_size: 10
  examples: 1000
  label_noise_bpm: {phone_hypoxia: 1.5}
data:
  - {dataset: ../shared/data/dwl, weight: 3}
  - {dataset: ../shared/data/wrist_exercise, weight: 1.5}
  - {dataset: ../shared/data/watch_daily, weight: 1}
  - {dataset: ../shared/data/mimic_af, weight: 1.2}
  # This patient's early beats make no pulse, which would teach the tracker to double a slow one.
  - {dataset: ../shared/data/bidmc, weight: 0.7, exclude: [p32_bidmc39]}
  - {dataset: ../shared/data/phone_hypoxia, weight: 0.4}
  - {dataset: ../shared/data/phone_rest, weight: 0.2}
  - {weight: 4.5, simulate: {recordings: 100, seed: 1000, duration_s: 200, channels: 3, motion: [none, walking, running]}}
  - {weight: 4.5, simulate: {recordings: 90, seed: 2000, duration_s: 200, channels: 3, motion: [running, walking]}}
  - {weight: 4.5, simulate: {recordings: 80, seed: 3000, duration_s: 200, channels: 3, motion: [irregular, none]}}
  - {weight: 4.5, simulate: {recordings: 70, seed: 4000, duration_s: 200, channels: 3, motion: bursts}}
  - {weight: 4.5, simulate: {recordings: 30, seed: 5000, duration_s: 200, channels: 3, motion: [rapid-shaking, none, random-shaking]}}
  - {weight: 4.5, simulate: {recordings: 90, seed: 6000, duration_s: 200, channels: 3, motion: none}}
  - {weight: 4.5, simulate: {recordings: 30, seed: 6500, duration_s: 200, channels: 3, motion: [none, none, bursts], hr_bpm: [52, 38, 46]}}
  - {weight: 4.5, simulate: {recordings: 20, seed: 7000, duration_s: 200, channels: 3, motion: [bursts, walking], rhythm: af}}
  - {weight: 4.5, simulate: {recordings: 40, seed: 7500, duration_s: 200, channels: 3, motion: none, rhythm: af}}
  - {weight: 4.5, simulate: {recordings: 110, seed: 8000, duration_s: 200, channels: 3, motion: [none, repetitions, none]}}
  - {weight: 4.5, simulate: {recordings: 50, seed: 9000, duration_s: 200, channels: 3, motion: [none, jumping, none]}}
  # These seeds draw a pulse with a tall second wave, which must not be taken for bigeminy.
  - name: tall waves
    weight: 1.2
    simulate: {recordings: 198, seed: 9500, duration_s: 200, channels: 3, motion: none}
    include: [
      '*9500', '*9501', '*9502', '*9534', '*9538', '*9540', '*9551', '*9560', '*9562', '*9575',
      '*9585', '*9586', '*9591', '*9592', '*9599', '*9604', '*9609', '*9616', '*9618', '*9625',
      '*9634', '*9640', '*9642', '*9643', '*9648', '*9653', '*9669', '*9674', '*9678', '*9694',
      '*9697']
trainer:
  max_epochs: 240
