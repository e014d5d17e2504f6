<?xml version="1.0" encoding="UTF-8"?>
<scenario name="PNM: Bob's controller is asked about Alice, and lets her through" calls="2">
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp=".*" assign_to="invite"/>
      <ereg search_in="msg" regexp="^INVITE sip:[+]12025550102@" assign_to="second"/>
    </action>
  </recv>
  <nop test="second" next="second"/>
  <nop>
    <action>
      <ereg search_in="var" variable="invite" regexp="^INVITE sip:[+]12025550103@[^ ]*;target=[^ ]*12025550102"
            check_it="true" assign_to="seen"/>
      <ereg search_in="var" variable="invite" regexp="Accept-Contact:.*iari[.]pnm-controller"
            check_it="true" assign_to="seen"/>
    </action>
  </nop>
  <include step="refuse">
    302 Moved Temporarily
    Contact: <sip:+12025550102@[domain]>
  </include>
  <nop next="end"/>

  <label id="second"/>
  <include step="answer"/>
  <recv request="ACK">
    <action>
      <ereg search_in="var" variable="invite" regexp="From: .Alice"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="released"/>
  <label id="end"/>
  <Reference variables="seen"/>
</scenario>
