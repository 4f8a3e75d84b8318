name: cellclassify
display_name: cellclassify
categories: [Segmentation, Measurement, Visualization]
contributions:
  commands:
    - id: cellclassify.read
      title: Open a video, a folder of videos or a results folder
      python_name: napari_plugin.files:get_reader
    - id: cellclassify.sample
      title: Open simulated swimming cells
      python_name: napari_plugin.files:read_sample
    - id: cellclassify.write_tracks
      title: Save tracks with their features
      python_name: napari_plugin.files:write_tracks
    - id: cellclassify.write_layers
      title: Save layers, tracks among them, in a folder
      python_name: napari_plugin.files:write_layers
    - id: cellclassify.panel
      title: Classify swimmers
      python_name: napari_plugin.widgets.panel:PanelHolder
  readers:
    - command: cellclassify.read
      accepts_directories: true
      filename_patterns:
        ["*.tif", "*.tiff", "*.btf", "*.tf8", "*.cine", "*.mraw", "*.nd2", "*.npy", "*.czi", "*.lif", "*.seq",
         "*.avi", "*.mp4", "*.mov", "*.m4v", "*.mkv", "*.webm", "*.wmv", "*.mts", "*.m2ts", "*.mpg", "*.mpeg",
         "*.h264", "*.264", "*.h265", "*.hevc", "*.gif", "*.flv", "*.3gp", "*.ogv"]
  writers:
    - command: cellclassify.write_tracks
      display_name: tracks with their features
      layer_types: ["tracks"]
      filename_extensions: [".csv"]
    - command: cellclassify.write_layers
      display_name: folder of layers and tracks
      layer_types: ["tracks+", "vectors*", "image*", "labels*", "points*", "shapes*"]
    - command: cellclassify.write_layers  # This lets a user save all layers when there are marks but no tracks.
      display_name: folder of layers
      layer_types: ["vectors+", "image*", "labels*", "points*", "shapes*"]
  sample_data:
    - command: cellclassify.sample
      key: swimmers
      display_name: Swimming cells (simulated)
  widgets:
    - command: cellclassify.panel
      display_name: Classify swimmers
