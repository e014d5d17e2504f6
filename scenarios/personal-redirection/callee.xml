<?xml version="1.0" encoding="UTF-8"?>
<scenario name="PNM: Bob's first device is busy, so his second gets the call" calls="2">
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp=".*" assign_to="invite"/>
      <ereg search_in="msg" regexp="^INVITE sip:[+]12025550104@" assign_to="second"/>
    </action>
  </recv>
  <nop test="second" next="second"/>
  <nop>
    <action>
      <ereg search_in="var" variable="invite" regexp="^INVITE sip:[+]12025550103@"
            check_it="true" assign_to="seen"/>
    </action>
  </nop>
  <include step="refuse">486 Busy Here</include>
  <nop next="end"/>

  <label id="second"/>
  <include step="answer"/>
  <recv request="ACK">
    <action>
      <ereg search_in="var" variable="invite" regexp="History-Info:.*[+]12025550103[^&gt;]*cause%3D486&gt;;index=1[.]1;mp=1.*;index=1[.]2;mp=1"
            check_it="true" assign_to="seen"/>
      <ereg search_in="var" variable="invite" regexp="P-Asserted-Identity: &lt;sip:[+]12025550101@"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="released"/>
  <label id="end"/>
  <Reference variables="seen"/>
</scenario>
