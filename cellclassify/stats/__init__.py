"""Conditions: which recording belongs to which, and how they differ. See docs/conditions.md.

Cells of one dish are not independent, so the evidence is the replicate and never the cell.

1. `assignment` decides where a run's conditions come from, and keeps them in the notes of its inputs. If they
   come from a table, `matching` finds each recording's row, and otherwise `folders` reads its subfolders.
2. `design` completes them with the control and any missing replicates, and `dates` gives each day one name.
3. `replicates` reduces the cells to one value for each replicate and measure.
4. `effects` tests each condition against the control, with the t-tests of `inference`. `confounds` looks for
   differences in filming that could pass for an effect.
5. `separation` asks how well single cells can be told apart, and `spread` where their variance lies.

`compare` runs steps 3 to 5, at each time point if there are several, and writes their tables. `behaviour`
runs the two tests that need no control, `direction` and `response`. `thresholds` holds every threshold, and
`qc.comparison` and `qc.behaviour` put the results into words.
"""
