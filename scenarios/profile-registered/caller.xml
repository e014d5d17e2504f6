<?xml version="1.0" encoding="UTF-8"?>
<scenario name="MSP: Alice registers her second profile by USSD, and calls Bob under its number">
  <include step="ussd-invite">*592</include>
  <include step="acknowledge"/>
  <recv request="BYE">
    <action>
      <ereg search_in="body" regexp="Profile 2 is registered.*2: [+]12025550171"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>
  <include step="invite">
    P-Served-User: <sip:+12025550101@[domain]>;sescase=orig;regstate=reg
  </include>
  <recv response="200" rrs="true"/>
  <include step="acknowledge"/>
  <include step="hang-up"/>
  <Reference variables="seen,to"/>
</scenario>
