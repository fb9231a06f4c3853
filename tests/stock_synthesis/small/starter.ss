# A small run of a made-up stock. Its data are simulated.
data.ss
control.ss
0 0 1          # initial values from the control file; display; report detail
0 0 0          # traces and cumulative report
0              # no priors on fixed parameters
1              # soft bounds
1              # data files to write
10             # last phase
0 1 0          # MCMC burn-in and thinning; jitter
-1 -2 0        # years with standard errors
0.0001         # convergence
0              # retrospective year
1 1 1 1        # summary age; bases of depletion and SPR
4 2 6          # F is the mean over ages 2 to 6
0 0 0          # basis of F; MCMC detail; key tolerance
-1             # seed
3.30
