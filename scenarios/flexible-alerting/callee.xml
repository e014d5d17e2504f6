<?xml version="1.0" encoding="UTF-8"?>
<scenario name="FA: a call to Bob rings Carol and Dave, and Dave answers" calls="2">
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:[+]12025550104@" assign_to="dave"/>
      <ereg search_in="hdr" header="History-Info:" regexp="[+]12025550102.*[+]1202555010[34].*;mp=1"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <nop test="dave" next="dave"/>
  <include step="ring"/>
  <recv request="CANCEL">
    <action>
      <ereg search_in="hdr" header="Reason:" regexp="SIP *; *cause=200"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="cancelled"/>
  <nop next="end"/>

  <label id="dave"/>
  <pause milliseconds="300"/>
  <include step="answer">P-Asserted-Identity: <tel:+12025550104></include>
  <recv request="ACK"/>
  <include step="released"/>
  <label id="end"/>
  <Reference variables="seen"/>
</scenario>
