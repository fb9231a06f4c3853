# A small run of a made-up stock.
0 1 1          # no wtatage.ss; one growth pattern; one platoon
4 1 1 0        # one settlement
1 1 1 0        # in January, at age 0
1 1            # one block pattern, of one block
2007 -1
1              # bound check
1 1 1 1 1      # read every time-varying parameter's line
2 5            # Lorenzen M, with reference age 5
1 1 999 -999 0 # von Bertalanffy, from age 1 to the asymptote
0 0            # no added SD; CV linear in length
2 2 1 0 1      # maturity logistic in age, from age 2; eggs by weight; no sex change; no offsets
# lower upper initial prior sd type phase covariate deviations first last phase blocks effect
0.05 1 0.25 0 0 0 -1 0 0 0 0 0 0 0        # females: M
10 60 38 0 0 0 -1 0 0 0 0 0 0 0           # length at age 1
70 140 100 0 0 0 -1 0 0 0 0 0 0 0         # asymptotic length
0.1 0.6 0.3 0.3 0.05 6 3 0 0 0 0 0 0 0    # K
0.02 0.3 0.12 0 0 0 -1 0 0 0 0 0 0 0      # CV of the young
0.02 0.3 0.08 0 0 0 -1 0 0 0 0 0 0 0      # CV of the old
0 1 1e-5 0 0 0 -1 0 0 0 0 0 0 0           # weight
2 4 3 0 0 0 -1 0 0 0 0 0 0 0
1 8 3.5 0 0 0 -1 0 0 0 0 0 0 0            # maturity
-5 0 -2 0 0 0 -1 0 0 0 0 0 0 0
0 2 1 0 0 0 -1 0 0 0 0 0 0 0              # eggs
0 1 0 0 0 0 -1 0 0 0 0 0 0 0
0 1 0.3 0 0 0 -1 0 0 0 0 0 0 0            # males: M
0 60 0 0 0 0 -1 0 0 0 0 0 0 0             # 0 takes the females' value
70 140 90 0 0 0 -1 0 0 0 0 0 0 0
0 0.6 0 0 0 0 -1 0 0 0 0 0 0 0
0 0.3 0 0 0 0 -1 0 0 0 0 0 0 0
0 0.3 0 0 0 0 -1 0 0 0 0 0 0 0
0 1 1e-5 0 0 0 -1 0 0 0 0 0 0 0
2 4 3 0 0 0 -1 0 0 0 0 0 0 0
0.1 10 1 0 0 0 -1 0 0 0 0 0 0 0           # cohort growth
0.01 0.99 0.5 0 0 0 -1 0 0 0 0 0 0 0      # fraction female
0 0 0 0 0 0 0 0 0 0                       # no seasonal effects
3 0 0          # Beverton-Holt
4 12 7 0 0 0 1 0 0 0 0 0 0 0              # ln R0
0.2 1 0.8 0.8 0.1 2 -1 0 0 0 0 0 0 0      # steepness
0.1 2 0.4 0 0 0 -1 0 0 0 0 0 0 0          # sigma R
-5 5 0 0 0 0 -1 0 0 0 0 0 0 0             # regime
-1 1 0 0 0 0 -1 0 0 0 0 0 0 0             # autocorrelation
1 2001 2010 2  # main deviations, which sum to zero
1              # advanced options
-3 3           # three early years
0 1            # late deviations
1996 2002 2009 2012 0.8                   # bias ramp
0 -5 5 1       # no cycle; bounds; one given deviation
2003 0.2
0.2 -2005      # no ballpark F
3 3 5          # F solved from the catch
0.001 1 0.05 0 0 0 1                      # initial F of the longline
1 1 0 1 0 1    # the longline's q is in closed form, with an extra SD
3 1 0 0 0 0    # the survey's is a parameter
-9999 0 0 0 0 0
-15 5 -7 0 0 0 -1 0 0 0 0 0 0 0
0 0.5 0.05 0 0 0 -1 0 0 0 0 0 0 0
-15 5 -1 0 0 0 1 201 0 0 0 0 0 0          # plus a covariate's effect
-2 2 0.1 0 1 6 3
1 0 0 0        # at length: logistic
24 0 0 0       # double normal
15 0 0 2       # as the seine
0 0 0 0        # at age
0 0 0 0
10 0 0 0
40 100 70 0 0 0 2 0 0 0 0 0 1 2           # the longline's midpoint has a block
2 50 15 0 0 0 2 0 0 0 0 0 0 0
30 90 50 0 0 0 2 0 3 2008 2010 4 0 0      # the seine's peak takes a random walk
-8 3 -4 0 0 0 -1 0 0 0 0 0 0 0
2 9 5 0 0 0 3 0 0 0 0 0 0 0
2 9 6 0 0 0 3 0 0 0 0 0 0 0
-999 9 -999 0 0 0 -1 0 0 0 0 0 0 0
-999 9 -999 0 0 0 -1 0 0 0 0 0 0 0
40 100 65 0 0 0 3                         # the block
0.01 10 2 0 0 0 -1                        # the walk's SD
-0.99 0.99 0 0 0 0 -1
0 0            # no semi-parametric selectivity; no tag parameters
4 2 0.5        # the seine's sample sizes are halved
-9999 0 0
4 1            # lambdas change up to phase 4; ln(SD) is included
1 3 1 0 1      # the survey's lambda is 0, and then 2
1 3 3 2 1
-9999 0 0 0 0
0
999
