<?xml version="1.0" encoding="UTF-8"?>
<scenario name="CUG: Bob has no incoming access, and Alice's call is of no group">
  <include step="invite">
    P-Served-User: <sip:+12025550102@[domain]>;sescase=term;regstate=reg
  </include>
  <recv response="403">
    <action>
      <ereg search_in="hdr" header="Reason:" regexp="cause=87" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="acknowledge-failure"/>
  <Reference variables="seen"/>
</scenario>
