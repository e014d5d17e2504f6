<?xml version="1.0" encoding="UTF-8"?>
<scenario name="CUG: Bob's phone gets the offer alone">
  <recv request="INVITE">
    <action>
      <ereg search_in="hdr" header="Content-Type:" regexp="application/sdp"
            check_it="true" assign_to="seen"/>
      <ereg search_in="body" regexp="^v=0.*RTP/AVP 0[[:space:]]*$" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="answer"/>
  <recv request="ACK"/>
  <include step="released"/>
  <Reference variables="seen"/>
</scenario>
