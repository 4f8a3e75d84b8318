"""Comparing experimental conditions, such as a mutant with the wild type.

Cells of one dish are not independent. So the tests count replicates, such as dishes or days, and never cells.

1. `assignment` decides where a run's conditions come from. `matching` then finds each recording's row in a
   table, or reads the condition from its subfolders.
2. `design` chooses the control and fills in any missing replicates. `names` gives each name one spelling.
3. `replicates` reduces the cells to one value for each replicate and measure.
4. `effects` tests each condition against the control, with the t-tests of `inference`. It also looks for
   differences in filming that could be mistaken for an effect.
5. `single_cells` asks how well single cells reveal their condition, and how much of the variance lies
   between cells and how much between replicates.

`compare` runs steps 3 to 5 and writes their tables. `behaviour` holds the two tests that need no control:
whether the cells prefer a direction, and whether they respond to a stimulus. `account` counts the tracks that
were analysed, and those that were left out for each reason.
"""
