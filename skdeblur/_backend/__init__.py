"""Arrays of CuPy, torch and JAX, through the array API standard. It imports none of them."""

from .arrays import DeviceArray, as_own_kind, on_device, on_host, unbroadcast
from .devices import Device, device_of, find_device, is_foreign, room_on, to_host, working_on
