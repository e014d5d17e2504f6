<?xml version="1.0" encoding="UTF-8"?>
<scenario name="CRS: Bob's phone is told to ring with Alice's signal">
  <include step="invite">
    P-Served-User: <sip:+12025550101@[domain]>;sescase=orig;regstate=reg
  </include>
  <recv response="200" rrs="true"/>
  <include step="acknowledge"/>
  <include step="hang-up"/>
</scenario>
