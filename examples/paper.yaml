# The six MPRK43 schemes of Kopecz and Meister on their four problems, refined until third order shows.
name: paper
problems: [linear, bloom, brusselator, robertson]
schemes:
  - MPRK43I(1, 1/2)
  - MPRK43Incs(1, 1/2)
  - MPRK43I(1/2, 3/4)
  - MPRK43Incs(1/2, 3/4)
  - MPRK43II(1/2)
  - MPRK43IIncs(1/2)
steps: [32, 64, 128, 256, 512, 1024, 2048, 4096, 8192]
