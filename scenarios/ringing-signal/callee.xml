<?xml version="1.0" encoding="UTF-8"?>
<scenario name="CRS: Bob's phone is told to ring with Alice's signal">
  <recv request="INVITE">
    <action>
      <ereg search_in="hdr" header="Alert-Info:" regexp="/tones/jazz.wav.*urn:alert:service:crs"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="answer"/>
  <recv request="ACK"/>
  <include step="released"/>
  <Reference variables="seen"/>
</scenario>
