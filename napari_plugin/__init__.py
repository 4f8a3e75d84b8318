"""The napari plugin. It shows and steers what `cellclassify` computes, and holds no science of its own.

workspace, review, joining                         what is open, and the corrections; no Qt
    layer_data, outlines, figures                      arrays and plots to show; no Qt
live_layers, overlay_layers, canvas, pointer       napari's layers, camera and mouse
worker, settings_model, preview, session           the state of one viewer, and its slow work
widgets/                                           the panel, which only displays and calls the session
napari.yaml, reader, launch                        the ways in
"""
