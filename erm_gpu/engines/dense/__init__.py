"""The paper's algorithm in floating point, on any backend and for any symmetry.

Step l joins the g_(l-1) states so far with a new site, which gives h_l states. γ_l is the sum of the terms
that are now complete, in that basis. Its kernel has g_l states, and they are the columns of T_l.
"""
