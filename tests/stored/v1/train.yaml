version: 1
task: segmenter
output: run
data: [{manifest: manifest.yaml}]
settings: {examples: 2, batch_size: 2, shape: {width: 4, reaches: [1]}}
trainer: {max_epochs: 3}
