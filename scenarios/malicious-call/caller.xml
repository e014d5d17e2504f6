<?xml version="1.0" encoding="UTF-8"?>
<scenario name="MCID: Bob has Alice's anonymous call identified, and she notices nothing">
  <include step="invite">
    P-Served-User: <sip:+12025550102@[domain]>;sescase=term;regstate=reg
    Privacy: id
  </include>
  <recv response="200" rrs="true"/>
  <include step="acknowledge"/>
  <include step="released"/>
</scenario>
