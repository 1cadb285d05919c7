"""
A real motion blur, with no PSF
===============================

The camera moved while it took scikit-image's ``clock``. Nothing is given but the picture.
"""

import matplotlib.pyplot as plt
from skimage import data

import skdeblur
from skdeblur.plotting import plot_before_after

blurred = data.clock()
result = skdeblur.deblur(blurred, return_result=True)
print(*result.findings, sep="\n")

plot_before_after(blurred, result.image, psf=result.psf)
plt.show()
