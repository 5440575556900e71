from abyssfem.config.turbulence import positive_part as positive_part
