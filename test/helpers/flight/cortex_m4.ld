/* QEMU's mps2-an386. Its loader puts the data in place. */
MEMORY {
    CODE (rx) : ORIGIN = 0x00000000, LENGTH = 4M
    RAM (rw) : ORIGIN = 0x21000000, LENGTH = 16M
}
ENTRY(reset)
SECTIONS {
    .text : {
        KEEP(*(.vectors))
        *(.text*) *(.rodata*)
        KEEP(*(.init)) KEEP(*(.fini))
    } > CODE
    .ARM.exidx : { *(.ARM.exidx*) } > CODE
    .init_array : {
        __init_array_start = .; KEEP(*(.init_array*)) __init_array_end = .;
    } > RAM
    .data : { *(.data*) } > RAM
    .bss (NOLOAD) : ALIGN(8) {
        __bss_start__ = .; *(.bss*) *(COMMON) . = ALIGN(8); __bss_end__ = .;
    } > RAM
    end = .;
    __end__ = .;
}
