name: cellclassify
display_name: cellclassify
categories: [Segmentation, Measurement, Visualization]
contributions:
  commands:
    - id: cellclassify.read
      title: Open a video, a folder of videos or a results folder
      python_name: napari_plugin.reader:get_reader
    - id: cellclassify.sample
      title: Open simulated swimming cells
      python_name: napari_plugin.reader:read_sample
    - id: cellclassify.panel
      title: Classify swimmers
      python_name: napari_plugin.widgets.panel:Panel
  readers:
    - command: cellclassify.read
      accepts_directories: true
      filename_patterns:
        ["*.tif", "*.tiff", "*.btf", "*.tf8", "*.cine", "*.mraw", "*.nd2", "*.npy",
         "*.avi", "*.mp4", "*.mov", "*.m4v", "*.mkv", "*.webm", "*.wmv", "*.mts", "*.m2ts", "*.mpg", "*.mpeg",
         "*.h264", "*.264", "*.h265", "*.hevc"]
  sample_data:
    - command: cellclassify.sample
      key: swimmers
      display_name: Swimming cells (simulated)
  widgets:
    - command: cellclassify.panel
      display_name: Classify swimmers
