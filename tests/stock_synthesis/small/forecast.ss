1 2            # benchmarks, with the F of highest yield
0.4 0.4        # SPR and biomass targets
0 0            # years of biology
-2 0           # years of selectivity
2009 2011      # years of relative F
-999 0 -999 0  # years of recruit shares and of the curve
1              # relative F from those years
2 2 1          # forecast at F_MSY, for two years
0 0 -3 0 -999 0 0
1 0.4 0.1 1    # control rule
3 3 0 1 0      # loops; recruitment on the curve
2050 0 0 0 0   # caps, implementation error and rebuilding
1 2            # relative F from the years above; caps on dead catch
-9999 -1
-9999 -1
-9999 -1
2
-9999 1 1 0
999
