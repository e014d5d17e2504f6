<?xml version="1.0" encoding="UTF-8"?>
<scenario name="FA: a call to Bob rings Carol and Dave, and Dave answers">
  <include step="invite">
    P-Served-User: <sip:+12025550102@[domain]>;sescase=term;regstate=unreg
  </include>
  <recv response="180"/>
  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="[+]12025550102"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="acknowledge"/>
  <include step="hang-up"/>
  <Reference variables="seen"/>
</scenario>
