"""From a result to the numbers that compare its schemes. The words are in presentation/."""
