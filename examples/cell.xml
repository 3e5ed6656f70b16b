<?xml version="1.0" encoding="UTF-8"?>
<!-- A cell takes up a substrate from its medium, and an enzyme converts it. The medium is topped up once. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="uptake" name="Uptake and conversion of a substrate">
    <listOfCompartments>
      <compartment id="medium" size="4" constant="true"/>
      <compartment id="cell" size="0.5" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="outside" compartment="medium" initialConcentration="1" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="inside" compartment="cell" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="product" compartment="cell" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="permeability" value="2" constant="true"/>
      <parameter id="vmax" value="3" constant="true"/>
      <parameter id="Km" value="0.2" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="transport" reversible="true">
        <listOfReactants><speciesReference species="outside" stoichiometry="1" constant="true"/></listOfReactants>
        <listOfProducts><speciesReference species="inside" stoichiometry="1" constant="true"/></listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>permeability</ci><apply><minus/><ci>outside</ci><ci>inside</ci></apply></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="conversion" reversible="false">
        <listOfReactants><speciesReference species="inside" stoichiometry="2" constant="true"/></listOfReactants>
        <listOfProducts><speciesReference species="product" stoichiometry="1" constant="true"/></listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><divide/>
              <apply><times/><ci>cell</ci><ci>vmax</ci><ci>inside</ci></apply>
              <apply><plus/><ci>Km</ci><ci>inside</ci></apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event id="feed" useValuesFromTriggerTime="true">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><geq/>
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <cn>5</cn>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="outside">
            <math xmlns="http://www.w3.org/1998/Math/MathML"><cn>1</cn></math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
