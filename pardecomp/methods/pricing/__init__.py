"""Methods that price out the rows which tie blocks together (course notes 9 and 10).

A block's solution is a column of Dantzig and Wolfe's master, and so a cut on the Lagrangian
function. The L-shaped loop, its master and its stabilisers therefore maximise that function as they
stand: a block's ray is a feasibility cut, and a ray of the master is a step of phase one.
"""
