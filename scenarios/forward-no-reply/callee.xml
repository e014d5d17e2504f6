<?xml version="1.0" encoding="UTF-8"?>
<scenario name="CFNR: Bob lets it ring for a second, so the call goes to Carol" calls="2">
  <include step="first-or-diverted"/>
  <include step="ring"/>
  <recv request="CANCEL">
    <action>
      <ereg search_in="hdr" header="Reason:" regexp="SIP *; *cause=408"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="cancelled"/>
  <nop next="end"/>

  <label id="diverted"/>
  <include step="ring"/>
  <include step="answer"/>
  <recv request="ACK">
    <action>
      <ereg search_in="var" variable="invite" regexp="^INVITE sip:[+]12025550103@[^ ]*;cause=408[; ]"
            check_it="true" assign_to="seen"/>
      <ereg search_in="var" variable="invite" regexp="History-Info:.*[+]12025550102[^&gt;]*Reason=SIP%3Bcause%3D408[^&gt;]*&gt;;index=1.*;cause=408[^&gt;]*&gt;;index=1[.]1;mp=1"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="released"/>
  <label id="end"/>
  <Reference variables="seen"/>
</scenario>
