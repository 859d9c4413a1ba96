//! The disks of virtual machines: qcow2, VMDK, VHDX and VHD.
