"""A USB bus for pyusb, with USBTMC devices that speak the class's bulk protocol."""

import array
import errno
import struct
from types import SimpleNamespace

import usb.backend
import usb.core


class Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return 0


class Gadget:
    """`answer` maps a message to its reply. `open_error` is what opening the device raises."""

    def __init__(self, answer=None, ids=(0x1AB1, 0x0E11), serial="DP8C1", interface=(0xFE, 3)):
        self.answer, self.ids, self.interface = answer, ids, interface
        self.strings = ["Rigol Technologies", "DP800 Serials", serial]
        self.open_error, self.hangs_on_silence, self.hung = None, False, False
        self.heard, self.message, self.reply, self.tag = [], b"", b"", 0


class Bus(usb.backend.IBackend):
    def __init__(self):
        self.gadgets = []

    def enumerate_devices(self):
        return self.gadgets

    def get_device_descriptor(self, gadget):
        vendor, product = gadget.ids
        strings = {"iManufacturer": 1, "iProduct": 2, "iSerialNumber": 3}
        return Descriptor(idVendor=vendor, idProduct=product, bNumConfigurations=1, **strings)

    def get_configuration_descriptor(self, gadget, configuration):
        return Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(self, gadget, interface, alternative, configuration):
        if alternative:
            raise IndexError
        kind, subclass = gadget.interface
        return Descriptor(bNumEndpoints=2, bInterfaceClass=kind, bInterfaceSubClass=subclass)

    def get_endpoint_descriptor(self, gadget, endpoint, *_):
        return Descriptor(bEndpointAddress=(0x81, 2)[endpoint], bmAttributes=2, wMaxPacketSize=64)

    def open_device(self, gadget):
        if gadget.open_error:
            raise gadget.open_error
        return gadget

    def get_configuration(self, gadget):
        return 1

    def close_device(self, *_):
        pass

    claim_interface = release_interface = close_device

    def ctrl_transfer(self, gadget, kind, request, value, index, data, timeout):
        reply = bytes(len(data))  # no capabilities, and nothing to abort
        if request == 6:  # GET_DESCRIPTOR, of the languages or of a string
            text = ["\u0409", *gadget.strings][value & 0xFF].encode("utf-16-le")
            reply = bytes([2 + len(text), 3]) + text
        data[: len(reply)] = array.array("B", reply)
        return len(reply)

    def bulk_write(self, gadget, endpoint, interface, data, timeout):
        kind, gadget.tag, size, is_end = struct.unpack_from("<BBxxLB", data)
        if kind == 1:  # DEV_DEP_MSG_OUT
            gadget.message += bytes(data[12 : 12 + size])
            if is_end:
                gadget.heard.append(gadget.message.decode().strip())
                gadget.message, gadget.reply = b"", (gadget.answer(gadget.heard[-1]) or "").encode()
        return len(data)

    def bulk_read(self, gadget, endpoint, interface, data, timeout):
        if gadget.hung or not gadget.reply:
            gadget.hung = gadget.hangs_on_silence
            raise usb.core.USBTimeoutError("Operation timed out", -7, errno.ETIMEDOUT)
        tag, reply, gadget.reply = gadget.tag, gadget.reply, b""
        packet = struct.pack("<BBBxLBxxx", 2, tag, ~tag & 0xFF, len(reply), 1) + reply
        data[: len(packet)] = array.array("B", packet)
        return len(packet)
