<?xml version="1.0" encoding="UTF-8"?>
<scenario name="MSP: Alice calls the number of Bob's third profile, and his phone is told so">
  <recv request="INVITE">
    <action>
      <ereg search_in="hdr" header="Alert-Info:" regexp="urn:alert:profile@mmtel:3"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <!-- The phone names another of his profiles, which Alice must not see. -->
  <include step="answer">
    P-Asserted-Identity: <tel:+12025550172>
  </include>
  <recv request="ACK"/>
  <include step="released"/>
  <Reference variables="seen"/>
</scenario>
