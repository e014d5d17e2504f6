<?xml version="1.0" encoding="UTF-8"?>
<scenario name="PNM: Bob's controller is asked about Alice, and lets her through">
  <include step="invite">
    P-Served-User: <sip:+12025550102@[domain]>;sescase=term;regstate=reg
  </include>
  <recv response="200" rrs="true"/>
  <include step="acknowledge"/>
  <include step="hang-up"/>
</scenario>
