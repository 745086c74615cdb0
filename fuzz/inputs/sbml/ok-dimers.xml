<?xml version="1.0" encoding="UTF-8"?>
<!-- Monomers M pair into dimers D, which fall apart again. Try it with an end time of 10. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="dimerisation" substanceUnits="item" extentUnits="item">
    <listOfCompartments>
      <compartment id="cell" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="M" compartment="cell" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="D" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="monomers" value="60" constant="true"/>
      <parameter id="k_on" value="0.004" constant="true"/>
      <parameter id="bound_share" constant="false"/>
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="M">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><ci>monomers</ci></math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <assignmentRule variable="bound_share">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><divide/><apply><times/><cn>2</cn><ci>D</ci></apply><ci>monomers</ci></apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="bind" reversible="false">
        <listOfReactants><speciesReference species="M" stoichiometry="2" constant="true"/></listOfReactants>
        <listOfProducts><speciesReference species="D" stoichiometry="1" constant="true"/></listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><divide/>
              <apply><times/><ci>k_on</ci><ci>M</ci><apply><minus/><ci>M</ci><cn>1</cn></apply></apply>
              <ci>cell</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="split" reversible="false">
        <listOfReactants><speciesReference species="D" stoichiometry="1" constant="true"/></listOfReactants>
        <listOfProducts><speciesReference species="M" stoichiometry="2" constant="true"/></listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>k</ci><ci>D</ci></apply></math>
          <listOfLocalParameters><localParameter id="k" value="0.3"/></listOfLocalParameters>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
