from abyssfem.config.turbulence import Turbulence as Turbulence
