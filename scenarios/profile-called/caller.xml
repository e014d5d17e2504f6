<?xml version="1.0" encoding="UTF-8"?>
<scenario name="MSP: Alice calls the number of Bob's third profile, and his phone is told so">
  <include step="invite">
    P-Served-User: <sip:+12025550102@[domain]>;sescase=term;regstate=reg
  </include>
  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="[+]12025550102"
            check_it="true" assign_to="seen"/>
      <ereg search_in="msg" regexp="12025550172" check_it_inverse="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="acknowledge"/>
  <include step="hang-up"/>
  <Reference variables="seen"/>
</scenario>
