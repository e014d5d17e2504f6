<?xml version="1.0" encoding="UTF-8"?>
<MMTelServices xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap" xmlns:cp="urn:ietf:params:xml:ns:common-policy">
  <complete-originating-identity-presentation>
    <originating-identity-presentation active="true"/>
    <operator-originating-identity-presentation authorized="true">
      <restriction-override>override-active</restriction-override>
    </operator-originating-identity-presentation>
  </complete-originating-identity-presentation>
  <complete-originating-identity-restriction>
    <originating-identity-presentation-restriction active="false">
      <default-behaviour>presentation-restricted</default-behaviour>
    </originating-identity-presentation-restriction>
    <operator-originating-identity-presentation-restriction authorized="true">
      <mode>permanent</mode>
      <restriction>all-private-information</restriction>
    </operator-originating-identity-presentation-restriction>
  </complete-originating-identity-restriction>
  <complete-terminating-identity-restriction>
    <terminating-identity-presentation-restriction active="true">
      <default-behaviour>presentation-not-restricted</default-behaviour>
    </terminating-identity-presentation-restriction>
    <operator-terminating-identity-presentation-restriction authorized="true">
      <mode>temporary</mode>
    </operator-terminating-identity-presentation-restriction>
  </complete-terminating-identity-restriction>
  <complete-malicious-communication-identification>
    <operator-malicious-communication-identification authorized="true">
      <mode>permanent</mode>
    </operator-malicious-communication-identification>
  </complete-malicious-communication-identification>
  <complete-communication-diversion>
    <communication-diversion active="true">
      <NoReplyTimer>25</NoReplyTimer>
      <cp:ruleset>
        <cp:rule id="boss">
          <cp:conditions>
            <busy/>
            <cp:identity>
              <cp:one id="tel:+15550111"/>
              <cp:many domain="example.org">
                <cp:except id="sip:eve@example.org"/>
              </cp:many>
            </cp:identity>
            <cp:validity>
              <cp:from>2030-01-31T18:00:00Z</cp:from>
              <cp:until>2030-02-01T08:00:00Z</cp:until>
            </cp:validity>
          </cp:conditions>
          <cp:actions>
            <forward-to>
              <target>tel:+15550198</target>
              <notify-caller>false</notify-caller>
              <reveal-identity-to-target>not-reveal-GRUU</reveal-identity-to-target>
            </forward-to>
          </cp:actions>
        </cp:rule>
        <cp:rule id="away">
          <cp:conditions>
            <presence-status>away</presence-status>
            <media>video</media>
            <rule-deactivated/>
          </cp:conditions>
          <cp:actions>
            <forward-to>
              <target/>
            </forward-to>
          </cp:actions>
        </cp:rule>
        <cp:rule id="stop">
          <cp:conditions>
            <x:mood xmlns:x="urn:vendor"/>
          </cp:conditions>
          <cp:actions/>
        </cp:rule>
      </cp:ruleset>
    </communication-diversion>
    <operator-communication-diversion authorized="true" xmlns:mmtel="urn:mmtel:profile:1" mmtel:deflection="false" mmtel:deflection-notify-served-user="true">
      <communication-retention-on-invocation>retain-until-alerting-at-diverted-to-user</communication-retention-on-invocation>
      <total-number-of-diversions-for-each-communication>0</total-number-of-diversions-for-each-communication>
    </operator-communication-diversion>
  </complete-communication-diversion>
  <complete-communication-waiting>
    <communication-waiting active="true"/>
    <operator-communication-waiting authorized="true">
      <calling-user-receives-notification-his-call-is-waiting>true</calling-user-receives-notification-his-call-is-waiting>
    </operator-communication-waiting>
  </complete-communication-waiting>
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
      </cp:ruleset>
    </incoming-communication-barring>
    <outgoing-communication-barring active="true">
      <cp:ruleset>
        <cp:rule id="texts">
          <cp:conditions>
            <request-name>MESSAGE</request-name>
          </cp:conditions>
          <cp:actions>
            <allow>true</allow>
          </cp:actions>
        </cp:rule>
      </cp:ruleset>
    </outgoing-communication-barring>
    <operator-incoming-communication-barring authorized="true"/>
    <operator-outgoing-communication-barring authorized="false"/>
  </complete-communication-barring>
  <complete-completion-of-communication-busy-subscriber>
    <operator-completion-of-communication-busy-subscriber authorized="true"/>
  </complete-completion-of-communication-busy-subscriber>
  <complete-completion-of-communication-no-reply>
    <operator-completion-of-communication-no-reply authorized="true"/>
  </complete-completion-of-communication-no-reply>
  <complete-message-waiting-indication>
    <operator-message-waiting-indication authorized="true"/>
  </complete-message-waiting-indication>
  <complete-conference>
    <operator-conference authorized="true"/>
  </complete-conference>
  <complete-advice-of-charge>
    <operator-advice-of-charge authorized="true" xmlns:mmtel="urn:mmtel:profile:1" mmtel:aoc-e-format="monetary">
      <service-type>
        <operator-aoc-e activated="true"/>
      </service-type>
      <Currency>USD</Currency>
    </operator-advice-of-charge>
  </complete-advice-of-charge>
  <complete-explicit-communication-transfer>
    <operator-explicit-communication-transfer authorized="true"/>
  </complete-explicit-communication-transfer>
  <complete-customized-alerting-tone>
    <operator-customized-alerting-tone authorized="true"/>
  </complete-customized-alerting-tone>
  <complete-flexible-alerting>
    <flexible-alerting-default active="true"/>
    <flexible-alerting-specific active="true">
      <identity active="true">tel:+15550116</identity>
    </flexible-alerting-specific>
    <operator-flexible-alerting authorized="true">
      <default-group>tel:+15550116</default-group>
    </operator-flexible-alerting>
    <operator-flexible-alerting-group authorized="true" xmlns:mmtel="urn:mmtel:profile:1" mmtel:pilot-is-member="true">
      <group-type>single-user</group-type>
      <membership>permanent</membership>
      <members>
        <member active="true">tel:+15550114</member>
        <member active="false">tel:+15550115</member>
      </members>
    </operator-flexible-alerting-group>
  </complete-flexible-alerting>
</MMTelServices>
