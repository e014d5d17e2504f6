<?xml version="1.0" encoding="UTF-8"?>
<scenario name="CAT: Alice is given Bob's tone in a dialog of its own, until he answers">
  <include step="invite">
    P-Served-User: <sip:+12025550102@[domain]>;sescase=term;regstate=reg
    P-Early-Media: supported
  </include>
  <recv response="180">
    <action>
      <ereg search_in="hdr" header="P-Early-Media:" regexp="inactive"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <recv response="183">
    <action>
      <ereg search_in="hdr" header="P-Early-Media:" regexp="send" check_it="true" assign_to="seen"/>
      <ereg search_in="body" regexp="a=content:g.3gpp.cat" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <recv response="200" rrs="true"/>
  <include step="acknowledge"/>
  <include step="hang-up"/>
  <Reference variables="seen"/>
</scenario>
