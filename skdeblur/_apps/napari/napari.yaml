name: skdeblur
display_name: skdeblur
categories: [Image Processing]
contributions:
  commands:
    - id: skdeblur.deconvolve
      title: Take the blur out of an image
      python_name: skdeblur._apps.napari.widgets.dock:DeblurWidget
  widgets:
    - command: skdeblur.deconvolve
      display_name: Deconvolve
  menus:
    napari/layers/filter:
      - command: skdeblur.deconvolve
