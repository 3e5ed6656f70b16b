#INCLUDE atoms.kpp

#DEFVAR
  NO   = N + O;
  NO2  = N + 2O;
  HNO3 = H + N + 3O;
  O3   = 3O;
  O1D  = O;
  OH   = O + H;
  HO2  = H + 2O;
  H2O2 = 2H + 2O;
  CO   = C + O;
  CO2  = C + 2O;

#DEFFIX
  H2O = 2H + O;
  AIR = IGNORE;
