<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="model_1" name="A &amp; &lt;B&gt;">
    <annotation>
      <epicontrol:model xmlns:epicontrol="urn:epicontrol:model:1">{"tables": {"infected": ["I"], "time_unit": "fortnight", "new_infections": {"I": "I*S*\u03b2"}}, "names": {"beta_1": "\u03b2"}, "functions": {"step": "step", "sign": "sign", "mod": "mod"}, "fractions": {"I": "1/300", "gamma": "1/14"}, "ranges": {"idle": [-2, 0], "k": [-3, "inf"], "u": [0, 1]}, "inputs": ["u"], "outputs": ["share"]}</epicontrol:model>
    </annotation>
    <listOfFunctionDefinitions>
      <functionDefinition id="step">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <lambda>
            <bvar>
              <ci>x</ci>
            </bvar>
            <piecewise>
              <piece>
                <cn type="integer">1</cn>
                <apply>
                  <geq />
                  <ci>x</ci>
                  <cn type="integer">0</cn>
                </apply>
              </piece>
              <otherwise>
                <cn type="integer">0</cn>
              </otherwise>
            </piecewise>
          </lambda>
        </math>
      </functionDefinition>
      <functionDefinition id="sign">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <lambda>
            <bvar>
              <ci>x</ci>
            </bvar>
            <piecewise>
              <piece>
                <cn type="integer">1</cn>
                <apply>
                  <gt />
                  <ci>x</ci>
                  <cn type="integer">0</cn>
                </apply>
              </piece>
              <piece>
                <cn type="integer">-1</cn>
                <apply>
                  <lt />
                  <ci>x</ci>
                  <cn type="integer">0</cn>
                </apply>
              </piece>
              <otherwise>
                <cn type="integer">0</cn>
              </otherwise>
            </piecewise>
          </lambda>
        </math>
      </functionDefinition>
      <functionDefinition id="mod">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <lambda>
            <bvar>
              <ci>x</ci>
            </bvar>
            <bvar>
              <ci>y</ci>
            </bvar>
            <apply>
              <plus />
              <apply>
                <times />
                <cn type="integer">-1</cn>
                <ci>y</ci>
                <apply>
                  <floor />
                  <apply>
                    <divide />
                    <ci>x</ci>
                    <ci>y</ci>
                  </apply>
                </apply>
              </apply>
              <ci>x</ci>
            </apply>
          </lambda>
        </math>
      </functionDefinition>
    </listOfFunctionDefinitions>
    <listOfCompartments>
      <compartment id="population_1" spatialDimensions="3" size="1" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" name="S" compartment="population_1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="I" name="I" initialAmount="0.0033333333333333335" compartment="population_1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="idle" name="idle" initialAmount="-1.0" compartment="population_1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="beta_1" name="β" value="0.30000000000000004" constant="true" />
      <parameter id="beta" name="beta" value="1.0" constant="true" />
      <parameter id="gamma" name="gamma" value="0.07142857142857142" constant="true" />
      <parameter id="k" name="k" value="-1.0" constant="true" />
      <parameter id="model" name="model" value="1e+20" constant="true" />
      <parameter id="population" name="population" value="0.0" constant="true" />
      <parameter id="u" name="u" value="0.0" constant="true" />
      <parameter id="N" name="N" constant="false" />
      <parameter id="share" name="share" constant="false" />
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="S">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <cn type="integer">1</cn>
            <apply>
              <times />
              <cn type="integer">-1</cn>
              <ci>I</ci>
            </apply>
          </apply>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <assignmentRule variable="N">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>I</ci>
            <ci>S</ci>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="share">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <divide />
            <ci>I</ci>
            <ci>N</ci>
          </apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="flow_1" reversible="false">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="I" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide />
              <apply>
                <times />
                <ci>I</ci>
                <ci>S</ci>
                <ci>beta_1</ci>
                <apply>
                  <plus />
                  <cn type="integer">1</cn>
                  <apply>
                    <times />
                    <cn type="integer">-1</cn>
                    <ci>u</ci>
                  </apply>
                </apply>
                <apply>
                  <ci>step</ci>
                  <apply>
                    <plus />
                    <cn type="integer">-2</cn>
                    <csymbol definitionURL="http://www.sbml.org/sbml/symbols/time" encoding="text">t</csymbol>
                  </apply>
                </apply>
              </apply>
              <apply>
                <plus />
                <cn type="integer">2</cn>
                <apply>
                  <times />
                  <cn type="integer">2</cn>
                  <ci>I</ci>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="flow_2" reversible="false">
        <listOfReactants>
          <speciesReference species="I" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="S" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>I</ci>
              <ci>gamma</ci>
              <piecewise>
                <piece>
                  <apply>
                    <power />
                    <apply>
                      <ci>sign</ci>
                      <ci>k</ci>
                    </apply>
                    <cn type="integer">2</cn>
                  </apply>
                  <apply>
                    <lt />
                    <apply>
                      <ci>mod</ci>
                      <csymbol definitionURL="http://www.sbml.org/sbml/symbols/time" encoding="text">t</csymbol>
                      <cn type="integer">7</cn>
                    </apply>
                    <cn type="integer">5</cn>
                  </apply>
                </piece>
                <otherwise>
                  <apply>
                    <divide />
                    <cn type="integer">1</cn>
                    <cn type="integer">9</cn>
                  </apply>
                </otherwise>
              </piecewise>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="flow_3" reversible="false">
        <listOfProducts>
          <speciesReference species="S" stoichiometry="1" constant="true" />
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="I" />
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <cn>0.000000000000000000000000000001</cn>
              <exponentiale />
              <apply>
                <max />
                <ci>model</ci>
                <ci>population</ci>
                <apply>
                  <power />
                  <ci>I</ci>
                  <cn>0.5</cn>
                </apply>
              </apply>
              <apply>
                <cos />
                <apply>
                  <times />
                  <pi />
                  <csymbol definitionURL="http://www.sbml.org/sbml/symbols/time" encoding="text">t</csymbol>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
