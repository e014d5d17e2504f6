<?xml version="1.0" encoding="UTF-8"?>
<!-- Rejects anonymous callers (ACR) and one number, and cannot call abroad (OCB). -->
<MMTelServices xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap" xmlns:cp="urn:ietf:params:xml:ns:common-policy">
  <complete-originating-identity-presentation>
    <originating-identity-presentation active="true"/>
    <operator-originating-identity-presentation authorized="true">
      <restriction-override>override-not-active</restriction-override>
    </operator-originating-identity-presentation>
  </complete-originating-identity-presentation>
  <complete-terminating-identity-presentation>
    <terminating-identity-presentation active="true"/>
    <operator-terminating-identity-presentation authorized="true">
      <restriction-override>override-not-active</restriction-override>
    </operator-terminating-identity-presentation>
  </complete-terminating-identity-presentation>
  <complete-communication-diversion>
    <communication-diversion active="true">
      <cp:ruleset>
        <cp:rule id="cfnrc">
          <cp:conditions>
            <not-reachable/>
          </cp:conditions>
          <cp:actions>
            <forward-to>
              <target>tel:+15550199</target>
            </forward-to>
          </cp:actions>
        </cp:rule>
      </cp:ruleset>
    </communication-diversion>
    <operator-communication-diversion authorized="true"/>
  </complete-communication-diversion>
  <complete-communication-hold>
    <operator-communication-hold authorized="true"/>
  </complete-communication-hold>
  <complete-communication-barring>
    <incoming-communication-barring active="true">
      <cp:ruleset>
        <cp:rule id="acr">
          <cp:conditions>
            <anonymous/>
          </cp:conditions>
          <cp:actions>
            <allow>false</allow>
          </cp:actions>
        </cp:rule>
        <cp:rule id="blocked-callers">
          <cp:conditions>
            <cp:identity>
              <cp:one id="tel:+15550108"/>
            </cp:identity>
          </cp:conditions>
          <cp:actions>
            <allow>false</allow>
          </cp:actions>
        </cp:rule>
      </cp:ruleset>
    </incoming-communication-barring>
    <outgoing-communication-barring active="true">
      <cp:ruleset>
        <cp:rule id="boic">
          <cp:conditions>
            <international/>
          </cp:conditions>
          <cp:actions>
            <allow>false</allow>
          </cp:actions>
        </cp:rule>
      </cp:ruleset>
    </outgoing-communication-barring>
    <operator-incoming-communication-barring authorized="true"/>
    <operator-outgoing-communication-barring authorized="true"/>
  </complete-communication-barring>
</MMTelServices>
