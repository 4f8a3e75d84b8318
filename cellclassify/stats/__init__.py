"""Conditions: which recording belongs to which, and how they differ.

Cells of one dish are not independent, so the evidence is the replicate and never the cell.

1. `assignment` decides where a run's conditions come from, and `matching` finds each recording's row in a
   table or reads its subfolders.
2. `design` adds the control and any missing replicates, and `names` gives each name one spelling.
3. `replicates` reduces the cells to one value for each replicate and measure.
4. `effects` tests each condition against the control, with the t-tests of `inference`. It also looks for
   differences in filming that could pass for an effect.
5. `single_cells` asks how well single cells can be told apart, and where their variance lies.

`compare` runs steps 3 to 5 and writes their tables. `behaviour` holds the two tests that need no control:
whether the cells prefer a direction, and whether they respond to a stimulus. `account` says what became
of every track.
"""
