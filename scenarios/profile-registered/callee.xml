<?xml version="1.0" encoding="UTF-8"?>
<scenario name="MSP: Alice registers her second profile by USSD, and calls Bob under its number">
  <recv request="INVITE">
    <action>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="[+]12025550171"
            check_it="true" assign_to="seen"/>
      <ereg search_in="hdr" header="From:" regexp="[+]12025550171"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="answer"/>
  <recv request="ACK"/>
  <include step="released"/>
  <Reference variables="seen"/>
</scenario>
